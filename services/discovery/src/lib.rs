//! Turns resources into a catalog, from a folder or from Kubernetes.
