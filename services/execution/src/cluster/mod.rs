//! The bridge to datafusion-distributed: choosing workers, cutting stages, and serving them.

mod channels;
mod control;
pub(crate) mod delivery;
mod encode_failures;
pub(crate) mod merges;
pub(crate) mod obstacles;
pub(crate) mod outlets;
mod row_groups;
mod runs;
mod scans;
pub(crate) mod shared_stages;
pub(crate) mod stage_server;
pub(crate) mod stages;
pub(crate) mod uplink;
pub(crate) mod watches;
pub(crate) mod workers;
