//! What finished statements have shown, where the catalog had it wrong.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator};
use tributary_ir::{Fragment, JoinKind, Operator};

#[derive(Clone, Debug, Default)]
pub struct Feedback {
    pub rows: HashMap<Fingerprint, f64>,
    /// By engine: how many times as long its operators take as its costs say.
    pub slowness: HashMap<String, f64>,
    /// By engine: the estimated bytes of an operator for which it ran out of memory.
    pub too_large: HashMap<String, f64>,
}

/// Stands for a set of rows, whatever plan gives them. It is a sum over tables and predicates, so
/// the order of joins and filters does not show. Two sets that share one only share an estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fingerprint(u64);

impl Fingerprint {
    /// `None` if the rows depend on more than tables and predicates.
    pub(crate) fn of(
        operator: &Operator,
        inputs: impl IntoIterator<Item = Option<Self>>,
    ) -> Option<Self> {
        let own = match operator {
            Operator::Scan(scan) => hashed((&scan.table.schema, &scan.table.name)),
            Operator::Filter(predicates) => of_predicates(predicates),
            Operator::Join(join) if join.kind == JoinKind::Inner => of_predicates(&join.conditions),
            Operator::Join(join) => hashed((std::mem::discriminant(&join.kind), &join.conditions)),
            Operator::Aggregate(aggregate) => hashed(&aggregate.groups),
            Operator::Compute(_) | Operator::Window(_) | Operator::Shared { .. } => 0,
            _ => return None,
        };
        inputs
            .into_iter()
            .try_fold(Self(own), |sum, input| Some(Self(sum.0.wrapping_add(input?.0))))
    }

    pub(crate) fn of_fragment(fragment: &Fragment) -> Option<Self> {
        Self::of(&fragment.operator, fragment.inputs.iter().map(Self::of_fragment))
    }
}

/// Equalities of attributes are left out, since each join order picks its own.
fn of_predicates(predicates: &[Expr]) -> u64 {
    let equates_attributes = |predicate: &&Expr| match predicate {
        Expr::BinaryExpr(BinaryExpr { left, op: BinaryOperator::Eq, right }) => {
            left.try_as_col().and(right.try_as_col()).is_some()
        }
        _ => false,
    };
    predicates.iter().filter(|it| !equates_attributes(it)).map(hashed).fold(0, u64::wrapping_add)
}

fn hashed(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
