//! Common subexpression elimination within one operator. Inlining often repeats expressions.
//!
//! Before: `Aggregate min(f(a)), max(f(a))`
//! After: `Aggregate min(v), max(v)` over `Compute v = f(a)`
//!
//! An expression qualifies only if some use of it is evaluated for every row, so an expression that
//! `CASE` guards stays guarded.

use std::collections::HashMap;
use std::mem::take;
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Definition, Operator, column, is_same, size, type_of};

/// Larger expressions are skipped, since comparing them at every level would take quadratic time.
const MAX_SIZE: usize = 128;

/// The operator that computes the repeated values, and the one that then reads them.
pub(super) fn split(operator: &Operator, input: &DFSchema) -> Result<Option<[Operator; 2]>> {
    if !matches!(operator, Operator::Aggregate(_) | Operator::Compute(_)) {
        return Ok(None);
    }
    let mut uses = Uses::default();
    operator.exprs().into_iter().try_for_each(|it| uses.count(it, true))?;
    let repeated = uses.0.into_iter().filter(|(_, it)| it.count > 1 && it.is_reached);
    let define = |(value, Use { position, .. }): (&Expr, Use)| {
        let attribute = Field::new(format!("#repeated {position}"), type_of(value, input)?, true);
        Ok((Arc::new(attribute), value.clone()))
    };
    let values = repeated
        .sorted_by_key(|it| it.1.position)
        .map(define)
        .collect::<Result<Vec<Definition>>>()?;
    if values.is_empty() {
        return Ok(None);
    }
    let mut reader = operator.clone();
    for expr in reader.exprs_mut() {
        let replaced = take(expr).transform_down(|part| {
            let found = values.iter().find(|it| is_same(&it.1, &part));
            Ok(found.map_or(Transformed::no(part), |it| Transformed::yes(column(&it.0))))
        });
        *expr = replaced?.data;
    }
    Ok(Some([Operator::Compute(values), reader]))
}

struct Use {
    position: usize,
    count: usize,
    /// Whether some use of the expression is evaluated for every row.
    is_reached: bool,
}

#[derive(Default)]
struct Uses<'e>(HashMap<&'e Expr, Use>);

impl<'e> Uses<'e> {
    fn count(&mut self, expr: &'e Expr, is_reached: bool) -> Result<()> {
        if size(expr) > MAX_SIZE {
            return Ok(());
        }
        if is_worth_holding(expr) {
            let position = self.0.len();
            let known = self.0.entry(expr).or_insert(Use { position, count: 0, is_reached });
            known.count += 1;
            known.is_reached |= is_reached;
            if known.count > 1 {
                return Ok(());
            }
        }
        let is_reached = is_reached && !skips_rows(expr);
        let each = |it| self.count(it, is_reached).map(|()| TreeNodeRecursion::Continue);
        expr.apply_children(each).map(drop)
    }
}

/// A column's cast stays in place: it is cheap, and shows a sum that it cannot overflow.
fn is_worth_holding(expr: &Expr) -> bool {
    let is_costly = match expr {
        Expr::Cast(it) => it.expr.try_as_col().is_none(),
        other => matches!(
            other,
            Expr::BinaryExpr(_) | Expr::Case(_) | Expr::Like(_) | Expr::ScalarFunction(_)
        ),
    };
    is_costly && expr.any_column_refs() && !expr.is_volatile()
}

/// Whether the expression may evaluate an operand for only some rows.
fn skips_rows(expr: &Expr) -> bool {
    match expr {
        Expr::AggregateFunction(call) => call.params.filter.is_some(),
        other => other.short_circuits(),
    }
}
