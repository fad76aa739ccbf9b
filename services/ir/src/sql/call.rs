//! The calls that a dialect is asked to write.

use datafusion::arrow::datatypes::DataType;

use super::Term;
use crate::{AttributeLookup, Refusal};

/// Where to find the [`locator`](tributary_catalog::Table::locator) of one of the engine's tables.
#[derive(Clone, Copy)]
pub(super) enum Locator<'a> {
    /// An operator is being checked.
    Among(&'a dyn AttributeLookup),
    /// A statement is being written.
    Found(Option<&'a str>),
}

/// One call of a scalar function.
#[derive(Clone, Copy)]
pub struct ScalarCall<'a> {
    /// Our name for it.
    pub name: &'a str,
    pub arguments: &'a [Term],
    pub returns: &'a DataType,
    /// Whether the call has passed a check. Then it must not be refused for want of a locator,
    /// which a statement over staged rows has none of.
    pub is_checked: bool,
    pub(super) locator: Locator<'a>,
}

impl ScalarCall<'_> {
    /// The locator of some table of the engine, in which a connector can say what its server offers.
    pub fn locator(&self) -> Option<&str> {
        match self.locator {
            Locator::Among(attributes) => attributes.locator(),
            Locator::Found(locator) => locator,
        }
    }

    pub fn refused(&self) -> Refusal {
        Refusal::inexact(format_args!("{} with these arguments", self.name))
    }

    pub fn result(&self, sql: String) -> Term {
        Term::computed(sql, self.returns)
    }
}

/// One call of an aggregate function, perhaps over a window.
pub struct AggregateCall<'a> {
    /// DataFusion's name for it.
    pub name: &'a str,
    pub distinct: bool,
    /// Already NULL in the rows that a `FILTER` clause leaves out.
    pub argument: &'a Term,
    /// ` OVER (…)`, or empty. It goes after each aggregate that the translation calls.
    pub over: &'a str,
    pub returns: &'a DataType,
}

impl AggregateCall<'_> {
    /// `function(argument)` with this call's `DISTINCT` and window.
    pub fn apply(&self, function: &str, argument: &str) -> String {
        let distinct = if self.distinct { "DISTINCT " } else { "" };
        format!("{function}({distinct}{argument}){}", self.over)
    }

    pub fn refused(&self) -> Refusal {
        Refusal::inexact(format_args!("{} of {}", self.name, self.argument.data_type))
    }
}

/// A call of an aggregate that keeps NULLs, has an order, or takes several arguments.
pub struct CollectingCall<'a> {
    pub name: &'a str,
    pub distinct: bool,
    pub arguments: &'a [Term],
    /// ` ORDER BY …`, or empty. With `distinct`, its key is the argument as it is `ordered`.
    pub order: &'a str,
    /// ` FILTER (WHERE …)`, or empty.
    pub filter: &'a str,
    pub returns: &'a DataType,
}
