//! Decides which Materializations a query reads.
//!
//! The query is placed over its sources, and again over each set of [`candidates`] that might be
//! cheaper. Only for the cheapest is a [`proof`] of freshness sought, and only for as long as waiting
//! beats the sources. A copy is read for all of its tables or for none, so they share one state.

mod candidates;
mod proof;
mod reading;
mod what_if;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::future::join_all;
use itertools::Itertools;
use tributary_catalog::SqlName;
use tributary_federation::Federation;
use tributary_optimizer::{Options, Placement, Step};
use tributary_telemetry::metrics::materializations::{self as metrics, Proof};

use crate::error::{Error, Result};
use crate::planning::Planning;
use candidates::Candidate;
use proof::{Proved, Prover};
pub(crate) use reading::Reading;
pub(crate) use what_if::seconds_if_copied;

/// What a proof takes when nothing has to be waited for.
const PROOF_SECONDS: f64 = 0.003;
/// The share of a copy's expected gain that may be spent on waiting for it.
const WAIT_SHARE: f64 = 0.5;
/// A source whose statements take less than this share of the plan over copies may be worth keeping.
const SMALL_SHARE: f64 = 0.5;
const MAX_WAIT: Duration = Duration::from_secs(2);

/// The copies that an attempt reads.
#[derive(Default)]
pub(crate) struct Copies {
    read: Vec<(Candidate, Proved)>,
    /// For EXPLAIN: why a cheaper copy is not read.
    passed_over: Vec<String>,
}

/// A plan, and the copies that it would read.
struct Choice {
    placement: Placement,
    candidates: Vec<Candidate>,
    /// Its estimated time, which is endless if it needs an engine that is down.
    seconds: f64,
}

struct Chooser<'a> {
    planning: &'a Arc<Planning>,
    options: &'a Options,
    prover: Prover<'a>,
    copies: Copies,
}

/// Returns the plan to run in place of `live`, which reads no copy.
pub(crate) async fn choose(
    planning: &Arc<Planning>,
    options: &Options,
    live: Placement,
    submitted: SystemTime,
) -> Result<(Placement, Copies)> {
    let query = &planning.query;
    if query.federation.catalog.materializations.is_empty() {
        return Ok((live, Copies::default()));
    }
    let prover = Prover { planning, submitted };
    let mut chooser = Chooser { planning, options, prover, copies: Copies::default() };
    let mut best = chooser.priced(live, Vec::new());
    let mut plan = &query.plan;
    if let Some(over_views) = &query.freshness.over_copied_views {
        let views = candidates::of_views(planning, over_views, options);
        best = chooser.improve(best, views).await?;
        plan = if best.candidates.is_empty() { plan } else { over_views };
    }
    let tables = candidates::of_tables(planning, plan, options, submitted)?;
    best = chooser.improve(best, tables).await?;
    planning.settle_on(Reading::of(&best.candidates));
    Ok((best.placement, chooser.copies))
}

impl Chooser<'_> {
    /// The best plan that reads the copies of `base`, and any of `more` that are fresh enough.
    async fn improve(&mut self, base: Choice, more: Vec<Candidate>) -> Result<Choice> {
        let is_forced = more.iter().any(|it| it.is_forced);
        if more.is_empty() || base.seconds <= PROOF_SECONDS && !is_forced {
            return Ok(base);
        }
        let best = self.cheapest(&base, more).await?;
        let gain = base.seconds - best.seconds - PROOF_SECONDS;
        if gain <= 0.0 && !is_forced {
            return Ok(base);
        }
        let wait = Duration::from_secs_f64((gain * WAIT_SHARE).clamp(0.0, MAX_WAIT.as_secs_f64()));
        let added = &best.candidates[base.candidates.len()..];
        let proofs = join_all(added.iter().map(|it| self.prover.prove(it, wait))).await;
        let mut proved = Vec::new();
        for (candidate, proof) in added.iter().zip(proofs) {
            metrics::wished_for(
                &candidate.name,
                if proof.is_ok() { Proof::Read } else { Proof::Behind },
            );
            match proof {
                Ok(proof) => proved.push((candidate.clone(), proof)),
                Err(error) if candidate.is_forced => return Err(Error::from(error)),
                Err(error) => {
                    let note = format!("Does not read {}, since {}", candidate.name, error.message);
                    self.copies.passed_over.push(note);
                }
            }
        }
        let best = match proved.len() {
            count if count == added.len() => best,
            // A query's views are all read from their copies, or all computed.
            _ if let Some(view) = added.iter().find(|it| it.is_view && it.is_forced) => {
                return Err(view
                    .refusal("the copy of another of the query's views is not fresh")
                    .into());
            }
            count if count == 0 || added.iter().any(|it| it.is_view) => return Ok(base),
            _ => self.place(&base, proved.iter().map(|(it, _)| it.clone())).await?,
        };
        if best.seconds >= base.seconds && !is_forced {
            return Ok(base);
        }
        self.copies.read.extend(proved);
        Ok(best)
    }

    /// Tries all of `more`, and then leaves out each whose source has little to do.
    async fn cheapest(&self, base: &Choice, mut more: Vec<Candidate>) -> Result<Choice> {
        let mut best = self.place(base, more.iter().cloned()).await?;
        for candidate in more.clone().into_iter().filter(|it| !it.is_forced && !it.is_view) {
            let own = base.placement.remotes().filter(|(_, it)| it.engine == candidate.source);
            if more.len() > 1
                && own.map(|(_, it)| it.seconds).sum::<f64>() < best.seconds * SMALL_SHARE
            {
                let others =
                    more.iter().filter(|it| it.name != candidate.name).cloned().collect_vec();
                let without = self.place(base, others.iter().cloned()).await?;
                if without.seconds < best.seconds {
                    (best, more) = (without, others);
                }
            }
        }
        Ok(best)
    }

    async fn place(&self, base: &Choice, more: impl Iterator<Item = Candidate>) -> Result<Choice> {
        let candidates = base.candidates.iter().cloned().chain(more).collect_vec();
        let placement = self.planning.over(Reading::of(&candidates), self.options.clone()).await?;
        Ok(self.priced(placement, candidates))
    }

    fn priced(&self, placement: Placement, candidates: Vec<Candidate>) -> Choice {
        let Planning { placer, query, .. } = &**self.planning;
        let is_out =
            placement.remotes().any(|(_, it)| placer.is_out(&query.federation, &it.engine));
        Choice { seconds: if is_out { f64::MAX } else { placement.seconds }, placement, candidates }
    }
}

impl Copies {
    /// The federation in which each copy's connector reads the proved version.
    pub(crate) fn pinned(&self, federation: &Arc<Federation>) -> Arc<Federation> {
        if self.read.is_empty() {
            return Arc::clone(federation);
        }
        let mut pinned = Federation::clone(federation);
        let connectors =
            self.read.iter().map(|(it, proved)| (it.name.clone(), Ok(proved.connector.clone())));
        pinned.connectors.extend(connectors);
        Arc::new(pinned)
    }

    /// Whether the query reads this copy, and may read its source instead.
    pub(crate) fn can_do_without(&self, engine: &str) -> bool {
        self.read.iter().any(|(it, _)| it.name == engine && !it.is_forced)
    }

    /// For EXPLAIN and the report.
    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        let read = self.read.iter().map(|(Candidate { name, .. }, proved)| {
            let as_of = proved.version.manifest.as_of.unwrap_or(proved.as_of);
            let as_of = humantime::format_rfc3339_millis(as_of);
            match proved.is_current {
                true => {
                    format!("Reads {name} as of {as_of}, which has every commit before the query")
                }
                false => format!("Reads {name} as of {as_of}, which max_staleness allows"),
            }
        });
        read.chain(self.passed_over.iter().cloned())
    }

    /// The query sees every commit that was made before this.
    pub(crate) fn as_of(&self, submitted: SystemTime) -> SystemTime {
        self.read.iter().map(|(_, it)| it.as_of).fold(submitted, SystemTime::min)
    }

    /// Stands for all the rows that a plan reads. `None` if it reads anything but copies.
    pub(crate) fn revision(&self, placement: &Placement) -> Option<u64> {
        let mut hasher = DefaultHasher::new();
        for node in placement.root.nodes() {
            match &node.step {
                Step::Remote(_) => return None,
                Step::Scan { engine, scan } => {
                    let version = &self.read.iter().find(|(it, _)| it.name == *engine)?.1.version;
                    version.table(&SqlName::of(&scan.table)).ok()?.0.hash(&mut hasher);
                }
                Step::Join(_) | Step::Operator(_) => {}
            }
        }
        (!self.read.is_empty()).then(|| hasher.finish())
    }
}
