//! A SQL dialect that accepts only some kinds of operator.

use datafusion::arrow::array::ArrayRef;
use tributary_ir::{
    AttributeLookup, Dialect, Exact, Fragment, Operator, Refusal, SourceRequest, SourceStatement,
};

pub struct Limited<D> {
    pub dialect: D,
    pub allows: fn(&Operator) -> bool,
}

impl<D: Dialect> Dialect for Limited<D> {
    fn check(&self, operator: &Operator, attributes: &dyn AttributeLookup) -> Exact<()> {
        match (self.allows)(operator) {
            true => self.dialect.check(operator, attributes),
            false => Err(Refusal::inexact("this operator")),
        }
    }

    fn write(&self, fragment: &Fragment) -> Exact<SourceStatement> {
        self.dialect.write(fragment)
    }

    fn bind(&self, statement: &SourceStatement, keys: Option<&[ArrayRef]>) -> Exact<SourceRequest> {
        self.dialect.bind(statement, keys)
    }
}

/// What any SQL engine can do: filter, and stop after some rows.
pub fn is_basic(operator: &Operator) -> bool {
    match operator {
        Operator::Scan(_) | Operator::Filter(_) => true,
        Operator::KeyFilter(keys) => keys.len() == 1,
        Operator::Limit(limit) => limit.order.is_empty() && limit.skip == 0,
        _ => false,
    }
}

/// Accepts every operator except a key filter on several columns, which needs a list of rows after
/// `IN`.
pub fn has_one_key_at_most(operator: &Operator) -> bool {
    !matches!(operator, Operator::KeyFilter(keys) if keys.len() > 1)
}
