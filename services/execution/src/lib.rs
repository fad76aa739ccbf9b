//! Runs placed plans, in this process or on workers.
