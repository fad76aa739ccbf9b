//! Decides by cost where each operator of a query runs.
