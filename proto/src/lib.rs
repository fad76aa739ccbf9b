//! Wire formats: plan nodes, tickets and the published catalog.

include!(concat!(env!("OUT_DIR"), "/tributary.v1.rs"));
