//! The bridge to datafusion-distributed: choosing workers, cutting stages, and serving them.

mod channels;
mod control;
mod encode_failures;
pub(crate) mod obstacles;
mod row_groups;
mod runs;
mod scans;
pub(crate) mod shared_stages;
pub(crate) mod stage_server;
pub(crate) mod stages;
pub(crate) mod uplink;
pub(crate) mod watches;
pub(crate) mod workers;
