//! Computes the three-valued result of `x IN (…)`, `x > ANY (…)` and `ALL` with joins, which can
//! only match or not match.
//!
//! "No match" (false) must be distinguished from a comparison with NULL (unknown). For one column,
//! counting the subquery's rows and its non-NULL values is enough. An inequality is decided by the
//! subquery's minimum or maximum, without joining to its rows.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::{count, max, min};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator, binary_expr, lit};
use itertools::Itertools;
use tributary_ir::{
    Aggregate, Apply, Definition, Fragment, Join, JoinKind, Operator, column, substituted,
};

use super::Decorrelator;

/// `outer op inner`, where only `inner` reads the subquery.
struct Comparison {
    outer: Expr,
    op: BinaryOperator,
    inner: Expr,
}

impl Comparison {
    fn of(conditions: &[Expr], subquery: &Fragment) -> Option<Self> {
        use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        let [
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (Eq | NotEq | Lt | LtEq | Gt | GtEq),
                right,
            }),
        ] = conditions
        else {
            return None;
        };
        let is_inner = |it: &Expr| {
            it.any_column_refs() && it.column_refs().iter().all(|it| subquery.has(&it.name))
        };
        let (outer, op, inner) =
            if is_inner(right) { (left, *op, right) } else { (right, op.swap()?, left) };
        (is_inner(inner) && !subquery.is_read_by(outer) && !outer.is_volatile()).then(|| Self {
            outer: *outer.clone(),
            op,
            inner: *inner.clone(),
        })
    }
}

fn unknown() -> Expr {
    lit(ScalarValue::Boolean(None))
}

impl Decorrelator<'_> {
    /// `apply` is a mark join, or an anti join that keeps the rows whose mark would be false.
    pub(super) fn quantified(
        &mut self,
        apply: Apply,
        left: Fragment,
        right: Fragment,
    ) -> Result<Fragment> {
        let Apply { join: Join { kind, conditions }, guards, .. } = apply;
        let conditions = conditions.into_iter().flat_map(split_conjunction_owned).collect_vec();
        let plain =
            |kind, conditions| Apply { guards: guards.clone(), ..Apply::new(kind, conditions) };
        let has_value = |it: &Expr| left.is_never_null(it) || right.is_never_null(it);
        let is_known = |it: &Expr| matches!(it, Expr::BinaryExpr(it) if has_value(&it.left) && has_value(&it.right));
        let not_false =
            |it: &Expr| if is_known(it) { it.clone() } else { it.clone().is_not_false() };
        let possible = conditions.iter().map(not_false).collect_vec();

        let comparison = Comparison::of(&conditions, &right);
        let has_extremes = |it: &Comparison| {
            let is_ordered = |of: DataType| {
                of.is_integer()
                    || of.is_decimal()
                    || of.is_string()
                    || matches!(of, DataType::Date32 | DataType::Timestamp(..))
            };
            it.op != BinaryOperator::Eq && self.attributes.type_of(&it.inner).is_ok_and(is_ordered)
        };
        let (tree, value) = match (&kind, comparison) {
            (_, Some(comparison)) if has_extremes(&comparison) => {
                let (functions, value) = self.by_extremes(comparison)?;
                (
                    self.apply(
                        plain(JoinKind::Inner, Vec::new()),
                        left,
                        summary(right, functions),
                    )?,
                    value,
                )
            }
            _ if possible == conditions => return self.apply(plain(kind, conditions), left, right),
            (JoinKind::Anti, Some(Comparison { outer, op: BinaryOperator::Eq, inner }))
                if right.outer_references().is_empty() && left.is_read_by(&outer) =>
            {
                return Ok(left.join(JoinKind::NotIn, vec![outer.eq(inner)], right));
            }
            (JoinKind::Anti, _) => return self.apply(plain(kind, possible), left, right),
            (_, comparison) => {
                let (again, renaming) = self.copy(&right)?;
                let restated = |it: Expr| substituted(it, |name| renaming.get(name).map(column));
                let found = self.attributes.fresh("found", &DataType::Boolean);
                let tree =
                    self.apply(plain(JoinKind::Mark(found.clone()), conditions), left, right)?;
                let (tree, is_unsure) = match comparison {
                    Some(Comparison { outer, inner, .. }) => {
                        let (functions, has_rows, has_nulls) = self.counts(restated(inner)?)?;
                        let tree = self.apply(
                            plain(JoinKind::Inner, Vec::new()),
                            tree,
                            summary(again, functions),
                        )?;
                        (tree, has_nulls.or(outer.is_null().and(has_rows)))
                    }
                    None => {
                        let maybe = self.attributes.fresh("maybe", &DataType::Boolean);
                        let conditions = possible.into_iter().map(restated).try_collect()?;
                        (
                            self.apply(
                                plain(JoinKind::Mark(maybe.clone()), conditions),
                                tree,
                                again,
                            )?,
                            column(&maybe),
                        )
                    }
                };
                (tree, column(&found).or(is_unsure.and(unknown())))
            }
        };
        Ok(match kind {
            JoinKind::Mark(mark) => tree.compute(vec![(mark, value)]),
            _ => tree.filter(vec![!value]),
        })
    }

    /// Returns aggregates over the subquery, and the comparison's result computed from them.
    fn by_extremes(
        &mut self,
        Comparison { outer, op, inner }: Comparison,
    ) -> Result<(Vec<Definition>, Expr)> {
        let (mut functions, has_rows, has_nulls) = self.counts(inner.clone())?;
        let extremes = match op {
            BinaryOperator::Gt | BinaryOperator::GtEq => vec![min(inner)],
            BinaryOperator::Lt | BinaryOperator::LtEq => vec![max(inner)],
            _ => vec![min(inner.clone()), max(inner)],
        };
        let mut holds = has_nulls.and(unknown());
        for extreme in extremes {
            let extreme = self.attributes.define("extreme", extreme)?;
            holds = binary_expr(outer.clone(), op, column(&extreme.0)).or(holds);
            functions.push(extreme);
        }
        Ok((functions, has_rows.and(holds)))
    }

    /// Returns two counts, and the tests on them for "has a row" and "has a NULL `value`".
    fn counts(&mut self, value: Expr) -> Result<(Vec<Definition>, Expr, Expr)> {
        let rows = self.attributes.define("rows", count(lit(1_i64)))?;
        let values = self.attributes.define("values", count(value))?;
        let (has_rows, has_nulls) =
            (column(&rows.0).gt(lit(0_i64)), column(&values.0).lt(column(&rows.0)));
        Ok((vec![rows, values], has_rows, has_nulls))
    }
}

fn summary(rows: Fragment, functions: Vec<Definition>) -> Fragment {
    rows.then(Operator::Aggregate(Aggregate { groups: Vec::new(), functions }))
}
