//! How much of a container's memory queries may reserve.
//!
//! The operator applies this to a WorkerPool's limit, and the command line to its cgroup's. The
//! rest is headroom for memory that no operator accounts for, so that queries spill before the
//! kernel kills the process.

/// The headroom is a quarter of the container's limit. The description of a WorkerPool's
/// `resources` and the chart's `planner.memoryLimit` state the same share.
const HEADROOM_DIVISOR: u64 = 4;

/// The least headroom, in bytes. In `docs/performance.md`, a process whose queries may reserve
/// 256 MiB peaks about 100 MB above that.
const MIN_HEADROOM_BYTES: u64 = 256 << 20;

/// The bytes that queries may reserve in a container. It is never less than half of the limit.
pub fn query_memory_limit(container_bytes: u64) -> u64 {
    let min_headroom = MIN_HEADROOM_BYTES.min(container_bytes / 2);
    container_bytes - (container_bytes / HEADROOM_DIVISOR).max(min_headroom)
}

#[cfg(test)]
mod tests {
    use super::query_memory_limit;

    #[test]
    fn a_small_container_keeps_more_than_a_quarter_as_headroom() {
        for (container, queries) in [(4096, 3072), (1024, 768), (768, 512), (512, 256), (128, 64)] {
            assert_eq!(query_memory_limit(container << 20), queries << 20, "{container} MiB");
        }
    }
}
