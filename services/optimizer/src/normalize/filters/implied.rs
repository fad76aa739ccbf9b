//! Conditions that follow from others, and that one side of a join can test by itself.

use datafusion::logical_expr::utils::{conjunction, split_binary, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator, binary_expr, ident};
use tributary_ir::param::is_constant;
use tributary_ir::{Attribute, Attributes, Fragment, Operator, can_fail};

use crate::normalize::simplify::connected;

/// The two column names, if the predicate has the form `a = b`.
pub(in crate::normalize) fn equated(predicate: &Expr) -> Option<[&str; 2]> {
    let Expr::BinaryExpr(BinaryExpr { left, op: BinaryOperator::Eq, right }) = predicate else {
        return None;
    };
    Some([&left.try_as_col()?.name, &right.try_as_col()?.name].map(String::as_str))
}

/// `(a.x = 1 AND b.y = 2) OR (a.x = 3 AND b.y = 4)` implies `a.x = 1 OR a.x = 3`.
pub(super) fn from_disjunctions(
    predicates: &[Expr],
    side: &Fragment,
    attributes: &Attributes,
) -> Vec<Expr> {
    let implied = predicates
        .iter()
        .filter(|it| matches!(it, Expr::BinaryExpr(it) if it.op == BinaryOperator::Or));
    implied.filter_map(|it| part_on(it, side, attributes)).collect()
}

fn part_on(predicate: &Expr, side: &Fragment, attributes: &Attributes) -> Option<Expr> {
    match predicate {
        Expr::BinaryExpr(it) if it.op == BinaryOperator::Or => {
            let branches = split_binary(predicate, BinaryOperator::Or).into_iter();
            let parts: Vec<_> =
                branches.map(|it| part_on(it, side, attributes)).collect::<Option<_>>()?;
            Some(connected(parts, BinaryOperator::Or))
        }
        Expr::BinaryExpr(it) if it.op == BinaryOperator::And => conjunction(
            split_conjunction(predicate).into_iter().filter_map(|it| part_on(it, side, attributes)),
        ),
        _ => {
            let read = predicate.column_refs();
            let is_own = !read.is_empty() && read.iter().all(|it| side.has(&it.name));
            (is_own && !predicate.is_volatile() && !can_fail(predicate, attributes))
                .then(|| predicate.clone())
        }
    }
}

/// `a = b AND a < 5` implies `b < 5`. Returns the conditions that the filters in `from` imply for
/// `to`, except those that `to` already tests.
pub(super) fn across(conditions: &[Expr], from: &Fragment, to: &Fragment) -> Vec<Expr> {
    let mut implied = Vec::new();
    for [a, b] in conditions.iter().filter_map(equated).flat_map(|[a, b]| [[a, b], [b, a]]) {
        let named =
            |tree: &Fragment, name| tree.columns.iter().find(|it| it.name() == name).cloned();
        let Some((subject, other)) = named(from, a).zip(named(to, b)) else { continue };
        let facts = tested(from, a).into_iter().filter_map(|it| restated(it, &subject, &other));
        implied.extend(facts.filter(|it| !tested(to, b).contains(&it)));
    }
    implied
}

/// The predicates of the filters between the origin of attribute `name` and the top of the tree.
fn tested<'t>(mut tree: &'t Fragment, name: &str) -> Vec<&'t Expr> {
    let mut all = Vec::new();
    loop {
        match &*tree.operator {
            Operator::Filter(predicates) => all.extend(predicates),
            Operator::SecurityBarrier | Operator::Union(_) | Operator::Recursive(_) => return all,
            _ => {}
        }
        tree = match tree.inputs.as_slice() {
            [_, right] if right.has(name) => right,
            [first, ..] => first,
            [] => return all,
        };
    }
}

/// If the predicate compares `subject` with constants, the same comparison for `other`.
pub(crate) fn restated(predicate: &Expr, subject: &Attribute, other: &Attribute) -> Option<Expr> {
    use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
    let is_subject = |expr: &Expr| expr.try_as_col().is_some_and(|it| &it.name == subject.name());
    match predicate {
        _ if subject == other || subject.data_type().is_floating() => None,
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Eq | NotEq | Lt | LtEq | Gt | GtEq),
            right,
        }) if is_subject(left) && is_constant(right) => {
            Some(binary_expr(ident(other.name()), *op, *right.clone()))
        }
        Expr::InList(list) if is_subject(&list.expr) && list.list.iter().all(is_constant) => {
            Some(ident(other.name()).in_list(list.list.clone(), list.negated))
        }
        _ => None,
    }
}
