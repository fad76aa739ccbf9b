//! Folds the constants in an expression, and rewrites the rest into forms that engines and the
//! estimator recognize. A constant expression that fails is left unfolded, so it raises its error
//! only if a row reaches it.

mod calls;
mod comparisons;
mod logic;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::split_binary_owned;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, lit};
use itertools::Itertools;
use tributary_ir::{Attributes, fold, null_of};

use crate::budget::Budget;
pub(super) use logic::connected;

/// Functions whose result type can depend on whether an argument is a literal.
const TYPED_BY_LITERALS: [&str; 4] = ["date_part", "round", "to_number", "trunc"];

#[derive(Clone, Copy)]
pub(super) struct Simplifier<'a> {
    context: &'a SimplifyContext,
    pub(super) attributes: &'a Attributes,
    pub(super) budget: &'a Budget<'a>,
}

impl<'a> Simplifier<'a> {
    pub(super) fn new(
        context: &'a SimplifyContext,
        attributes: &'a Attributes,
        budget: &'a Budget<'a>,
    ) -> Self {
        Self { context, attributes, budget }
    }

    fn simplified(self, expr: Expr) -> Result<Expr> {
        self.with_values(expr, &|_| None)
    }

    /// Simplifies `expr`, replacing each attribute for which `value` returns an expression. The
    /// replacements must already be simplified.
    pub(super) fn with_values(
        self,
        expr: Expr,
        value: &dyn Fn(&str) -> Option<Expr>,
    ) -> Result<Expr> {
        self.budget.interrupt.check()?;
        let promised = match &expr {
            Expr::Column(column) => return Ok(value(&column.name).unwrap_or(expr)),
            Expr::Literal(..) | Expr::Placeholder(_) => return Ok(expr),
            Expr::BinaryExpr(BinaryExpr { op, .. }) if op.is_logic_operator() => {
                let op = *op;
                let operands =
                    split_binary_owned(expr, op).into_iter().map(|it| self.with_values(it, value));
                return Ok(self.connective(operands.try_collect()?, op));
            }
            Expr::ScalarFunction(call) if TYPED_BY_LITERALS.contains(&call.name()) => {
                Some(self.attributes.type_of(&expr)?)
            }
            _ => None,
        };
        let expr = expr.map_children(|it| self.with_values(it, value).map(Transformed::yes))?.data;
        match promised {
            Some(to) if self.attributes.type_of(&expr)? != to => {
                self.top(self.top(expr)?.cast_to(&to, self.attributes)?)
            }
            _ => self.top(expr),
        }
    }

    /// Simplifies the top operator of `expr`. Its operands must already be simplified.
    fn top(self, expr: Expr) -> Result<Expr> {
        match expr {
            Expr::AggregateFunction(_) | Expr::WindowFunction(_) | Expr::Literal(..) => Ok(expr),
            Expr::ScalarFunction(call) => self.call(call),
            _ if let Some(value) = self.folded(&expr) => Ok(value),
            Expr::BinaryExpr(it)
                if it.op.returns_null_on_null() && (is_null(&it.left) || is_null(&it.right)) =>
            {
                null_of(&self.attributes.type_of(&Expr::BinaryExpr(it))?)
            }
            Expr::BinaryExpr(it) => self.comparison(*it.left, it.op, *it.right),
            Expr::Between(between) => self.between(between),
            Expr::InList(list) => self.in_list(list),
            Expr::Like(like) => self.like(like),
            Expr::Not(operand) => Ok(logic::negation(*operand)),
            Expr::Case(case) => self.case(case),
            Expr::Cast(cast) if self.attributes.type_of(&cast.expr)? == *cast.field.data_type() => {
                Ok(*cast.expr)
            }
            other => Ok(other),
        }
    }

    fn folded(self, expr: &Expr) -> Option<Expr> {
        let operands = expr.apply_children(|it| {
            Ok(if it.as_literal().is_some_and(|it| !is_negative_zero(it)) {
                TreeNodeRecursion::Continue
            } else {
                TreeNodeRecursion::Stop
            })
        });
        if operands.ok()? == TreeNodeRecursion::Stop || expr.is_volatile_node() {
            return None;
        }
        let value = fold(expr, self.context.config_options())?;
        // Some kernels give a NULL of no type.
        if value.data_type().is_null() {
            null_of(&self.attributes.type_of(expr).ok()?).ok()
        } else {
            Some(lit(value))
        }
    }
}

/// Operators on `-0` are not folded: lowering makes `-0` equal to `0`, but DataFusion alone would
/// treat them as different.
fn is_negative_zero(value: &ScalarValue) -> bool {
    match value {
        ScalarValue::Float64(Some(it)) => *it == 0.0 && it.is_sign_negative(),
        ScalarValue::Float32(Some(it)) => *it == 0.0 && it.is_sign_negative(),
        _ => false,
    }
}

fn is_null(expr: &Expr) -> bool {
    expr.as_literal().is_some_and(|it| it.is_null())
}
