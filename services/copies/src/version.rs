//! What one version can serve.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use datafusion::common::{Result, internal_datafusion_err};
use tributary_catalog::{SqlName, Table, VirtualTable};
use tributary_connector_api::change_log::Mark;
use tributary_lake::{BoundsBuilder, Delete, Snapshot, Value};

use crate::{Contents, Manifest, TableState, Vector, types};

/// A time further in the future than this shows a wrong clock, and proves nothing.
const MAX_CLOCK_SKEW: Duration = Duration::from_secs(1);

pub struct Version {
    pub number: u64,
    pub manifest: Manifest,
    /// By path.
    pub(crate) descriptions: HashMap<String, Arc<Table>>,
}

/// Why a version cannot stand in for a table.
#[derive(Debug)]
pub enum Unusable {
    Loading,
    Failed(String),
    /// It was made from another table or definition, or lacks one of the columns.
    Different,
}

impl Version {
    /// How long before `moment` it may have missed a commit. `None` if that is not known.
    pub fn age(&self, moment: SystemTime) -> Option<Duration> {
        let as_of = self.manifest.as_of.filter(|it| *it <= SystemTime::now() + MAX_CLOCK_SKEW)?;
        Some(moment.duration_since(as_of).unwrap_or_default())
    }

    /// Whether it has every commit that the source had made at the mark.
    pub fn includes(&self, mark: &Mark) -> bool {
        let log = self.manifest.log.as_ref();
        log.is_some_and(|it| it.server == mark.server && it.commits.includes(&mark.commits))
    }

    /// A table's files, and its description.
    pub fn table(&self, name: &SqlName) -> Result<(&Contents, &Table), Unusable> {
        match self.manifest.table(name) {
            Some(TableState::Ready(contents)) => {
                let described = self.descriptions.get(&contents.description);
                Ok((contents, described.ok_or(Unusable::Loading)?))
            }
            Some(TableState::Failed(why)) => Err(Unusable::Failed(why.clone())),
            Some(TableState::Loading(_)) | None => Err(Unusable::Loading),
        }
    }

    /// The files that stand in for a table as a planner knows it. For a view, the locator of the
    /// `table` is the fingerprint of its definition.
    pub fn copy_of(&self, table: &VirtualTable, is_view: bool) -> Result<&Contents, Unusable> {
        let ((contents, copied), wanted) =
            (self.table(&SqlName::of(table))?, &table.authority.table);
        let has = |column: &tributary_catalog::Column| {
            copied
                .columns
                .iter()
                .any(|it| it.name == column.name && it.data_type == column.data_type)
        };
        let is_same = (&copied.namespace, &copied.name) == (&wanted.namespace, &wanted.name)
            && (!is_view || contents.identity == wanted.locator)
            && wanted.columns.iter().all(has);
        is_same.then_some(contents).ok_or(Unusable::Different)
    }

    /// A table in the form in which a lake's is scanned.
    pub fn snapshot(&self, name: &SqlName) -> Result<Snapshot> {
        let unreadable = || internal_datafusion_err!("the pinned version cannot serve {name}");
        let (contents, table) = self.table(name).map_err(|_| unreadable())?;
        let mut snapshot = Snapshot::default();
        for (at, column) in table.columns.iter().enumerate() {
            let (of, is_sorted) = (&column.data_type, contents.sorted_by == Some(at));
            let bound = |units: i64| Value::Units(units.into()).to_scalar(of);
            let mut bounds = BoundsBuilder::new(of)?;
            for file in &contents.files {
                let range = file.range.filter(|_| is_sorted);
                bounds.push(range.map_or([None, None], |it| it.map(bound)), None)?;
            }
            snapshot.bounds.push(bounds.finish()?);
            snapshot.columns.push(types::column(&column.name, of).ok_or_else(unreadable)?);
        }
        for file in &contents.files {
            let first = snapshot.deletes.len();
            snapshot.deletes.extend(file.deleted.clone().map(
                |Vector { path, offset, length, rows }| Delete::Vector {
                    path,
                    offset,
                    length,
                    rows,
                },
            ));
            snapshot.files.push(tributary_lake::DataFile {
                path: file.path.clone(),
                size: file.size,
                rows: Some(file.rows),
                deletes: (first..snapshot.deletes.len()).collect(),
                ..Default::default()
            });
        }
        Ok(snapshot)
    }
}

impl Contents {
    /// The share of the rows that are in files whose range has any one value of the sorted column.
    pub fn file_share(&self) -> Option<f64> {
        let ranges = || self.files.iter().filter_map(|it| Some((it.range?, it.rows as f64)));
        let least = ranges().map(|([least, _], _)| least).min()?;
        let greatest = ranges().map(|([_, greatest], _)| greatest).max()?;
        let width = |[from, to]: [i64; 2]| to.abs_diff(from) as f64 + 1.0;
        let read: f64 = ranges().map(|(range, rows)| rows * width(range)).sum();
        let all: f64 = ranges().map(|(_, rows)| rows).sum();
        Some(read / (all * width([least, greatest]))).filter(|share| *share < 1.0)
    }
}
