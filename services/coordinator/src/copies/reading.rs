//! Points a plan's scans at copies, so that the search has no other choice for those tables.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use tributary_catalog::{SqlName, Table, TableCopy, VirtualTable};
use tributary_ir::{Fragment, Operator, QueryPlan};

use super::candidates::Candidate;

/// The default reads every table from its source.
#[derive(Clone, Default)]
pub(crate) struct Reading {
    pub has_views: bool,
    tables: HashMap<SqlName, Arc<VirtualTable>>,
}

impl Reading {
    pub(super) fn of(candidates: &[Candidate]) -> Self {
        let mut reading =
            Self { has_views: candidates.iter().any(|it| it.is_view), ..Self::default() };
        for Candidate { name, reader, tables, .. } in candidates {
            let version = reader.latest();
            for table in tables {
                let found = version.as_ref().and_then(|it| it.table(&SqlName::of(table)).ok());
                let sorted = found.and_then(|(contents, copied)| {
                    Some((
                        copied.columns.get(contents.sorted_by?)?.name.as_str(),
                        contents.file_share()?,
                    ))
                });
                reading.add(table, name, sorted);
            }
        }
        reading
    }

    /// The copy keeps its source's statistics, so that the two plans differ only in what they cost.
    /// `sorted` has the column by which its files can be skipped, and its `file_share`.
    pub(super) fn add(&mut self, table: &VirtualTable, engine: &str, sorted: Option<(&str, f64)>) {
        let SqlName { schema, name } = SqlName::of(table);
        let mut copy = Table {
            namespace: Some(schema.clone()),
            name: name.clone(),
            slicing: None,
            partitioning: None,
            ..Table::clone(&table.authority.table)
        };
        for column in &mut copy.columns {
            column.statistics.file_share = sorted.filter(|it| it.0 == column.name).map(|it| it.1);
        }
        let authority = TableCopy { engine: engine.to_owned(), table: Arc::new(copy) };
        let copied = VirtualTable { schema, name, authority, replicas: Vec::new() };
        self.tables.insert(SqlName::of(table), Arc::new(copied));
    }

    pub(crate) fn applied_to<'a>(&self, plan: &'a QueryPlan) -> Cow<'a, QueryPlan> {
        let mut plan = Cow::Borrowed(plan);
        if !self.tables.is_empty() {
            self.redirect(&mut plan.to_mut().tree);
        }
        plan
    }

    fn redirect(&self, tree: &mut Fragment) {
        if let Operator::Scan(scan) = tree.operator.as_ref()
            && let Some(table) = self.tables.get(&SqlName::of(&scan.table))
        {
            let mut scan = scan.clone();
            (scan.table, scan.copy) = (Arc::clone(table), Arc::clone(&table.authority.table));
            tree.operator = Arc::new(Operator::Scan(scan));
        }
        tree.inputs.iter_mut().for_each(|input| self.redirect(input));
    }
}
