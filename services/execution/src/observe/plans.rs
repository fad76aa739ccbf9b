//! Counts a plan's choices, such as join methods and pushdowns, in the metrics.

use tributary_ir::Operator;
use tributary_optimizer::{LocalJoin, Method, Placement, Remote, Step};
use tributary_telemetry::metrics::queries::{Choice, chose};

pub(super) fn count_choices(placement: &Placement, is_distributed: bool) {
    chose(if is_distributed { Choice::OnWorkers } else { Choice::InPlanner });
    for node in placement.root.nodes() {
        match &node.step {
            Step::Remote(remote) => pushed(remote).for_each(chose),
            Step::Join(LocalJoin { method, .. }) => chose(match method {
                Method::Hash => Choice::HashJoin,
                Method::Merge => Choice::MergeJoin,
                Method::Keys(shipping) if shipping.pipelined => Choice::LookupJoin,
                Method::Keys(_) => Choice::KeyJoin,
            }),
            Step::Operator(it) if matches!(**it, Operator::Aggregate(_)) => {
                chose(Choice::LocalAggregate);
            }
            _ => {}
        }
    }
}

fn pushed(remote: &Remote) -> impl Iterator<Item = Choice> {
    remote.fragment.nodes().into_iter().filter_map(|node| match *node.operator {
        Operator::Join(_) => Some(Choice::PushedJoin),
        Operator::Aggregate(_) => Some(Choice::PushedAggregate),
        _ => None,
    })
}
