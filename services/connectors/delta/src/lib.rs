//! Reads the log of a Delta Lake table.
