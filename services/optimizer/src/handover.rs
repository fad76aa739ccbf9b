//! Rows that must be in an engine's staging before one of its statements can run.

use std::sync::Arc;

use tributary_catalog::{Column, ColumnStatistics, Semantics, Table, TableCopy, VirtualTable};
use tributary_ir::{Attribute, Fragment, Operator, Scan, Visibility};

use crate::{Placed, Placement};

#[derive(Clone, Debug)]
pub struct Handover {
    /// The plan that gives the rows. It may have handovers of its own.
    pub source: Placed,
    /// Whether the source is one statement, whose engine writes the rows itself.
    pub is_shared: bool,
    /// A placeholder for the staging table, which gets its real name when the query runs.
    pub table: Arc<Table>,
    seconds: f64,
    local_seconds: f64,
}

impl Handover {
    pub(crate) fn new(source: Placed, is_shared: bool, cost: crate::cost::Cost) -> Self {
        let column = |(at, attribute): (usize, &Attribute)| Column {
            name: format!("c{at}"),
            data_type: attribute.data_type().clone(),
            nullable: true,
            native_type: String::new(),
            named_type: None,
            semantics: Semantics::Exact,
            statistics: ColumnStatistics::default(),
            details: Default::default(),
        };
        let table = Arc::new(Table {
            name: format!("<staged {}>", source.id),
            columns: source.columns.iter().enumerate().map(column).collect(),
            rows: source.rows,
            ..Table::default()
        });
        Self { source, is_shared, table, seconds: cost.last, local_seconds: cost.local_work }
    }

    /// The step that gives the rows, as a query of its own.
    pub fn step(&self, whole: &Placement) -> Placement {
        Placement {
            root: self.source.clone(),
            outputs: self.source.columns.clone(),
            seconds: self.seconds,
            local_seconds: self.local_seconds,
            ..whole.clone()
        }
    }

    /// Reads the rows from `copy`, in `engine`.
    pub(crate) fn scan(&self, engine: &str, copy: &Arc<Table>) -> Operator {
        let table = VirtualTable {
            schema: "staging".to_owned(),
            name: self.source.id.to_string(),
            authority: TableCopy { engine: engine.to_owned(), table: Arc::clone(copy) },
            replicas: Vec::new(),
        };
        let columns = self.source.columns.iter().cloned().zip(0..).collect();
        // Staged rows may come from anywhere, a hidden table included.
        let visibility = Visibility::Hidden;
        Operator::Scan(Scan { table: Arc::new(table), copy: Arc::clone(copy), columns, visibility })
    }

    /// Makes a fragment for `engine` read the rows from where they really are.
    pub fn redirect(&self, fragment: &mut Fragment, engine: &str, staged: &Arc<Table>) {
        if let Operator::Scan(scan) = fragment.operator.as_ref()
            && Arc::ptr_eq(&scan.copy, &self.table)
        {
            fragment.operator = Arc::new(self.scan(engine, staged));
        }
        fragment.inputs.iter_mut().for_each(|input| self.redirect(input, engine, staged));
    }
}
