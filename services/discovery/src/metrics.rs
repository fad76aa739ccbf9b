//! Exports the state of engines, schemas and Materializations as metrics.

use tokio::sync::watch;
use tributary_copies::Phase;
use tributary_telemetry::metrics::{engines, materializations, schemas};

use crate::report::State;
use crate::resolver::{Output, SourceHealth};

/// The series disappear when `output` is dropped, as when an operator stops leading.
pub(crate) fn export(output: &Output) {
    let (federation, report) = (output.federation.subscribe(), output.report.subscribe());
    engines::observe(move || {
        let Some((federation, report)) = alive(&federation).zip(alive(&report)) else {
            return Vec::new();
        };
        let states = federation.catalog.engines.iter();
        let states = states.filter(|(name, _)| !federation.stores.contains_key(*name)).map(
            |(name, engine)| {
                let (queue, state) =
                    (federation.queues.of(name), report.engines.get(name).map(|it| &it.state));
                engines::State {
                    name: name.clone(),
                    is_up: match state {
                        // A planner leaves discovery to the operator, but makes its own checks.
                        Some(State::Pending) if !engine.version.is_empty() => Some(true),
                        Some(State::Pending) | None => None,
                        Some(state) => Some(*state == State::Ready),
                    },
                    limit: engine.connections,
                    busy: queue.busy(),
                    queued: queue.queued(),
                }
            },
        );
        states.collect()
    });
    let health = output.health.subscribe();
    schemas::observe(move || {
        let state = |SourceHealth { source, is_up, discovered_at, refresh_interval }| {
            let age = discovered_at.map(|at| at.elapsed());
            schemas::State { source, is_up, age, refresh_interval }
        };
        alive(&health).into_iter().flatten().map(state).collect()
    });
    let (federation, report) = (output.federation.subscribe(), output.report.subscribe());
    materializations::observe(move || {
        let Some((federation, report)) = alive(&federation).zip(alive(&report)) else {
            return Vec::new();
        };
        let states = report.materializations.iter().filter_map(|(name, declared)| {
            let tables: Vec<_> = federation.progress(name).map(|(_, it)| it).collect();
            Some(materializations::State {
                name: name.clone(),
                failed_tables: tables.iter().filter(|it| it.phase == Phase::Failed).count(),
                lag: tables.iter().filter_map(|it| it.lag()).max(),
                interval: declared.spec.as_ref()?.refresh.interval(),
            })
        });
        states.collect()
    });
}

fn alive<T: Clone>(value: &watch::Receiver<T>) -> Option<T> {
    value.has_changed().is_ok().then(|| value.borrow().clone())
}
