//! The resource types that people apply to a cluster or keep in a folder.
