//! Decides what is in force while the files change, so that a half-written one widens no grant.
//!
//! A file that is cut at any byte may still be valid, and lack its `rowFilter`, the `WHERE` of a view
//! or the `exclude` of a DataSource. So under policies, a change takes effect only once its file has
//! [settled](settling). The exception is a change that provably [narrows](narrowing) access.

mod narrowing;
mod settling;
#[cfg(test)]
mod tests;
mod writers;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tokio::time::Instant;
use tributary_crds::AccessPolicySpec;

use super::declared::Declared;
use super::error::ManifestError;
use super::files::File;
use super::set::Manifests;
use narrowing::is_within;
use settling::Tracked;
pub(crate) use writers::{being_written, wait_for_writers};

pub(crate) struct Reloader {
    urls: Vec<String>,
    files: BTreeMap<PathBuf, Tracked>,
    in_force: Manifests,
}

impl Reloader {
    pub(crate) fn new(
        files: &[File],
        urls: &[String],
        requires_policies: bool,
    ) -> Result<Self, ManifestError> {
        let files_by_path = files.iter().map(|it| (it.path.clone(), Tracked::settled(it)));
        let (urls, in_force) = (urls.to_vec(), Manifests::parse(files, urls)?);
        let mut reloader =
            Self { urls, files: files_by_path.collect(), in_force: Manifests::default() };
        reloader.put_in_force(in_force, requires_policies);
        Ok(reloader)
    }

    pub(crate) fn in_force(&self) -> &Manifests {
        &self.in_force
    }

    /// The files that settle at the next update, unless they have changed or are being written.
    pub(crate) fn due(&self, now: Instant) -> Vec<PathBuf> {
        self.files.iter().filter(|(_, it)| it.is_due(now)).map(|(path, _)| path.clone()).collect()
    }

    /// Takes all the files as they are now, and those of the [due](Self::due) ones that nobody is
    /// writing. Returns whether there was anything new.
    pub(crate) fn update(&mut self, files: &[File], idle: &[PathBuf], now: Instant) -> bool {
        for file in files {
            self.files.entry(file.path.clone()).or_default();
        }
        let by_path: BTreeMap<_, _> = files.iter().map(|it| (it.path.as_path(), it)).collect();
        let is_guarded = self.in_force.requires_policies;
        let (mut has_changed, mut has_settled) = (false, false);
        for (path, tracked) in &mut self.files {
            let is_new = tracked.observe(by_path.get(path.as_path()).copied(), now);
            let settles = match is_new {
                true => !is_guarded || tracked.is_restored(),
                false => idle.contains(path),
            };
            if settles {
                tracked.settle();
                has_settled = true;
            } else if is_new {
                tracked.log_wait(path);
            }
            has_changed |= is_new;
        }
        self.files.retain(|_, tracked| !tracked.is_gone());
        if has_changed || has_settled {
            let next = self.next(files, has_changed);
            self.put_in_force(next, is_guarded);
        }
        has_changed || has_settled
    }

    fn next(&self, files: &[File], has_changed: bool) -> Manifests {
        let latest = Manifests::parse(files, &self.urls).unwrap_or_else(|error| {
            if has_changed {
                tracing::error!(%error, "the last valid manifests stay in force");
            }
            self.in_force.with_policies_of(files, &error)
        });
        if self.files.values().all(Tracked::is_settled) {
            return latest;
        }
        let settled: Vec<_> = self.files.values().filter_map(Tracked::last_settled).collect();
        // A resource that moves to another file is declared twice until both files have settled.
        let rest = Manifests::parse(&settled, &self.urls).unwrap_or_else(|_| self.in_force.clone());
        let admitted = |(name, policy): (String, Declared<AccessPolicySpec>)| {
            let file = self.files.get(Path::new(&policy.origin.place));
            let is_safe = file.is_some_and(Tracked::is_settled)
                || policy.spec.iter().all(|spec| is_within(spec, &self.in_force));
            let policy = if is_safe { policy } else { self.in_force.policies.get(&name)?.clone() };
            Some((name, policy))
        };
        Manifests { policies: latest.policies.into_iter().filter_map(admitted).collect(), ..rest }
    }

    /// Once a policy has been in force, policies are required for as long as the process lives.
    fn put_in_force(&mut self, next: Manifests, requires_policies: bool) {
        let requires_policies =
            requires_policies || next.policies.values().any(|it| it.spec.is_ok());
        let was_closed = self.in_force.requires_policies && self.in_force.policies.is_empty();
        if requires_policies && next.policies.is_empty() && !was_closed {
            tracing::warn!(
                "no AccessPolicy is in force, and all access stays closed; add one, or restart \
                 without --require-policies to let everyone read everything"
            );
        }
        self.in_force = Manifests { requires_policies, ..next };
    }
}
