//! Brings comparisons to the form `column op constant`, which an index and a histogram can serve.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::{Between, InList, Like};
use datafusion::logical_expr::preimage::PreimageResult;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};
use itertools::Itertools;
use tributary_ir::param::is_constant;
use tributary_ir::size;
use tributary_ir::sql::is_lossless;

use super::Simplifier;
use super::logic::negation;
use crate::limits::MAX_REPEATED_SIZE;

/// An `IN` list up to this long becomes equalities if it tests a float or a `date_part`.
const SHORT_LIST: usize = 3;

impl Simplifier<'_> {
    pub(super) fn comparison(self, left: Expr, op: Operator, right: Expr) -> Result<Expr> {
        use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
        if !matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom) {
            return Ok(binary_expr(left, op, right));
        }
        if is_constant(&left) && !is_constant(&right) {
            return self.comparison(right, op.swap().unwrap_or(op), left);
        }
        if let Some((operand, from)) = self.widened(&left) {
            let narrowed = match self.widened(&right) {
                Some((other, of_other)) => (of_other == from).then(|| other.clone()),
                None => narrowed(&right, &from),
            };
            if let Some(narrowed) = narrowed {
                return self.comparison(operand.clone(), op, narrowed);
            }
        }
        match (op, right.as_literal()) {
            (Eq | NotEq, Some(ScalarValue::Boolean(Some(value)))) => {
                Ok(if *value == (op == Eq) { left } else { negation(left) })
            }
            (IsNotDistinctFrom, Some(value)) if value.is_null() => Ok(left.is_null()),
            (IsDistinctFrom, Some(value)) if value.is_null() => Ok(left.is_not_null()),
            (Eq | NotEq | Lt | LtEq | Gt | GtEq, Some(_))
                if let Some(range) = self.by_preimage(&left, op, &right)? =>
            {
                Ok(range)
            }
            _ => Ok(binary_expr(left, op, right)),
        }
    }

    /// If `expr` is a cast that preserves every value and their order, its operand and the
    /// operand's type.
    fn widened(self, expr: &Expr) -> Option<(&Expr, DataType)> {
        let Expr::Cast(cast) = expr else { return None };
        let from = self.attributes.type_of(&cast.expr).ok()?;
        let values = if let DataType::Dictionary(_, values) = &from { values } else { &from };
        is_lossless(values, cast.field.data_type()).then_some((&cast.expr, from))
    }

    /// Rewrites a comparison such as `extract(year FROM day) = 2031` as a range test on `day`.
    fn by_preimage(self, left: &Expr, op: Operator, value: &Expr) -> Result<Option<Expr>> {
        let Expr::ScalarFunction(call) = left else { return Ok(None) };
        if !matches!(call.name(), "date_part" | "floor")
            || left.is_volatile()
            || size(left) > MAX_REPEATED_SIZE
        {
            return Ok(None);
        }
        let PreimageResult::Range { expr, interval } =
            call.func.preimage(&call.args, value, &self.context_for(&call.args)?)?
        else {
            return Ok(None);
        };
        let (first, end) = (lit(interval.lower().clone()), lit(interval.upper().clone()));
        let range = match op {
            Operator::Lt => expr.lt(first),
            Operator::GtEq => expr.gt_eq(first),
            Operator::Gt => expr.gt_eq(end),
            Operator::LtEq => expr.lt(end),
            Operator::Eq => expr.clone().gt_eq(first).and(expr.lt(end)),
            _ => expr.clone().lt(first).or(expr.gt_eq(end)),
        };
        self.simplified(range).map(Some)
    }

    pub(super) fn between(self, between: Between) -> Result<Expr> {
        if size(&between.expr) > MAX_REPEATED_SIZE {
            return Ok(Expr::Between(between));
        }
        let Between { expr, negated, low, high } = between;
        let bounds = vec![self.top(expr.clone().gt_eq(*low))?, self.top(expr.lt_eq(*high))?];
        let within = self.connective(bounds, Operator::And);
        Ok(if negated { negation(within) } else { within })
    }

    pub(super) fn in_list(self, InList { expr, list, negated }: InList) -> Result<Expr> {
        let is_short =
            list.len() <= SHORT_LIST && size(&expr) <= MAX_REPEATED_SIZE && !expr.is_volatile();
        let is_better_apart = self.attributes.type_of(&expr)?.is_floating()
            || matches!(&*expr, Expr::ScalarFunction(call) if call.name() == "date_part");
        if list.len() == 1 || (is_short && is_better_apart) {
            let tests =
                list.into_iter().map(|it| self.top(Expr::clone(&expr).eq(it))).try_collect()?;
            let any = self.connective(tests, Operator::Or);
            return Ok(if negated { negation(any) } else { any });
        }
        let narrow = self.widened(&expr).and_then(|(operand, from)| {
            Some((
                operand.clone(),
                list.iter().map(|it| narrowed(it, &from)).collect::<Option<_>>()?,
            ))
        });
        let (subject, list) = narrow.unwrap_or((*expr, list));
        Ok(subject.in_list(list, negated))
    }

    /// A pattern without a wildcard is an equality.
    pub(super) fn like(self, like: Like) -> Result<Expr> {
        let pattern = like.pattern.as_literal().and_then(|it| it.try_as_str()?);
        let types = [self.attributes.type_of(&like.expr)?, self.attributes.type_of(&like.pattern)?];
        if like.case_insensitive
            || types[0] != types[1]
            || pattern.is_none_or(|it| it.contains(['%', '_', '\\']))
        {
            return Ok(Expr::Like(like));
        }
        self.comparison(
            *like.expr,
            if like.negated { Operator::NotEq } else { Operator::Eq },
            *like.pattern,
        )
    }
}

/// The literal cast to a narrower type, if that type holds exactly the same value.
fn narrowed(literal: &Expr, to: &DataType) -> Option<Expr> {
    let value = literal.as_literal()?;
    let narrow = value.cast_to(to).ok()?;
    let is_exact = (to.is_integer() && value.data_type().is_integer())
        || narrow.cast_to(&value.data_type()).ok()? == *value;
    is_exact.then(|| lit(narrow))
}
