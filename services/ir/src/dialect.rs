//! The questions that planning asks of an engine.

use std::fmt;
use std::ops::Bound;

use datafusion::arrow::array::ArrayRef;
use tributary_catalog::{Semantics, Table};

use crate::{Attribute, Fragment, Operator, SourceRequest, SourceStatement};

/// Why an operator cannot go to an engine. The text completes "not pushed to this engine: …".
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal(pub String);

/// A translation that keeps the meaning exactly, or the reason why none exists.
pub type Exact<T = String> = Result<T, Refusal>;

/// The attributes that an operator may refer to.
pub trait AttributeLookup {
    /// Finds an attribute by name. A stored column comes with its semantics in the engine.
    fn attribute(&self, name: &str) -> Option<(Attribute, Option<Semantics>)>;

    /// The [`Table::locator`] of any of the query's tables in the engine.
    fn locator(&self) -> Option<&str> {
        None
    }
}

/// Says which operators an engine computes exactly, and writes statements for it.
pub trait Dialect: Send + Sync {
    /// Whether DataFusion reads this table itself, so that no statement is written for it.
    fn is_scanned_by_us(&self, _table: &Table) -> bool {
        false
    }

    /// Whether the engine computes `operator` exactly as we would. A scan is always exact.
    fn check(&self, operator: &Operator, attributes: &dyn AttributeLookup) -> Exact<()>;

    /// Whether this operator must be the last one of its statement.
    fn is_last(&self, _operator: &Operator) -> bool {
        false
    }

    /// Writes a fragment whose every operator passed [`Dialect::check`].
    fn write(&self, fragment: &Fragment) -> Exact<SourceStatement>;

    /// Writes a fragment over one table so that it reads only a range of the table's
    /// [`Slicing`](tributary_catalog::Slicing) addresses.
    fn write_slice(&self, _fragment: &Fragment, _range: (Bound<i64>, Bound<i64>)) -> Exact {
        Err(Refusal::new("it cannot read part of a table"))
    }

    /// Whether an update can move a row from one slice to another, so that slices are only
    /// disjoint within a snapshot.
    fn slices_need_snapshot(&self) -> bool {
        false
    }

    /// Makes the request that runs `statement` for exactly the rows that have one of `keys`.
    ///
    /// `keys` has one array for each term of the statement's runtime filter. The arrays hold no
    /// NULL and are never empty. `None` asks for every row. The dialect chooses how the keys reach
    /// its engine; if it refuses them, the caller asks for every row instead.
    fn bind(
        &self,
        statement: &SourceStatement,
        _keys: Option<&[ArrayRef]>,
    ) -> Exact<SourceRequest> {
        match statement.runtime_filter {
            None => Ok(SourceRequest::Sql(statement.text.clone())),
            Some(_) => Err(Refusal::new("it takes no keys")),
        }
    }
}

/// The dialect of an engine that can only list a table's rows.
pub struct ColumnsOnly {
    /// Writes the statement that reads these columns, by position.
    pub write: fn(&Table, &[usize]) -> String,
    /// See [`Dialect::is_scanned_by_us`].
    pub is_scanned_by_us: fn(&Table) -> bool,
}

impl Dialect for ColumnsOnly {
    fn is_scanned_by_us(&self, table: &Table) -> bool {
        (self.is_scanned_by_us)(table)
    }

    fn check(&self, _operator: &Operator, _attributes: &dyn AttributeLookup) -> Exact<()> {
        Err(Refusal::new("it only lists rows"))
    }

    fn write(&self, fragment: &Fragment) -> Exact<SourceStatement> {
        let Operator::Scan(scan) = fragment.operator.as_ref() else {
            return Err(Refusal::new("it only lists rows"));
        };
        let position = |wanted: &Attribute| {
            scan.columns.iter().find(|(attribute, _)| attribute == wanted).map(|(_, at)| *at)
        };
        let positions: Vec<usize> = fragment.columns.iter().filter_map(position).collect();
        Ok(SourceStatement::whole((self.write)(&scan.copy, &positions)))
    }
}

impl Refusal {
    pub fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }

    /// For something that is not on the engine's allow-list.
    pub fn inexact(what: impl fmt::Display) -> Self {
        Self(format!("{what} is not known to be exact there"))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
