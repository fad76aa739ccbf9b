//! The server that runs stages for planners.
