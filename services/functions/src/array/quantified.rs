//! `value > ANY (array)` as `any_element(value, array, '>')`, and `ALL` as `all_elements`.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use datafusion::arrow::compute::{and_kleene, not, or_kleene};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err};
use datafusion::logical_expr::{ColumnarValue, Expr, Like, Operator, binary_expr, lit};
use datafusion::physical_expr_common::datum::apply_cmp;
use itertools::Itertools;

use super::layout::repeat;
use super::{lists, positions, value_and_list};
use crate::call::Call;
use crate::cast::strictly;
use crate::function::Function;
use crate::limits::count_steps;
use crate::parameter::{ANY, TEXT};
use crate::pattern::{is_long_pattern, matches_like, regex_operator, regexp_like};
use crate::text::lowered;

/// A constant array up to this length expands to one comparison for each element, which sources can
/// run.
const MAX_EXPANDED: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Quantifier {
    Any,
    All,
}

pub(super) fn functions() -> [Function; 2] {
    [
        Function::new("any_element")
            .overload(&[ANY, ANY, TEXT], DataType::Boolean, |it| compare(it, Quantifier::Any))
            .unified_by(value_and_list)
            .simplified_by(|it| expand(it, Quantifier::Any)),
        Function::new("all_elements")
            .overload(&[ANY, ANY, TEXT], DataType::Boolean, |it| compare(it, Quantifier::All))
            .unified_by(value_and_list)
            .simplified_by(|it| expand(it, Quantifier::All)),
    ]
}

fn operator(sign: Option<&ScalarValue>) -> Result<Operator> {
    use Operator::*;
    let sign = sign.and_then(|it| it.try_as_str()?).unwrap_or_default().replace("<>", "!=");
    [Eq, NotEq, Lt, LtEq, Gt, GtEq, LikeMatch, ILikeMatch, NotLikeMatch, NotILikeMatch]
        .into_iter()
        .chain([RegexMatch, RegexIMatch, RegexNotMatch, RegexNotIMatch])
        .find(|it| it.to_string() == sign)
        .ok_or_else(|| exec_datafusion_err!("ANY and ALL do not take the operator {sign}"))
}

fn test(
    operator: Operator,
    left: ColumnarValue,
    right: ColumnarValue,
    rows: usize,
) -> Result<BooleanArray> {
    count_steps(rows)?;
    let is_long = |pattern: &ColumnarValue| match pattern {
        ColumnarValue::Scalar(pattern) => is_long_pattern(pattern),
        ColumnarValue::Array(_) => true,
    };
    if matches!(operator, Operator::LikeMatch | Operator::NotLikeMatch) && is_long(&right) {
        let call = Call { arguments: &[left, right], rows, return_type: &DataType::Boolean };
        let matches = matches_like(&call)?.as_boolean().clone();
        return Ok(if operator == Operator::LikeMatch { matches } else { not(&matches)? });
    }
    let Some((flags, is_negated)) = regex_operator(operator) else {
        return Ok(apply_cmp(operator, &left, &right)?.into_array(rows)?.as_boolean().clone());
    };
    let arguments = &[left, right, ScalarValue::from(flags).into()];
    let matches = regexp_like(&Call { arguments, rows, return_type: &DataType::Boolean })?;
    Ok(if is_negated { not(matches.as_boolean())? } else { matches.as_boolean().clone() })
}

fn compare(call: &Call, quantifier: Quantifier) -> Result<ArrayRef> {
    let (operator, lists) = (operator(call.constant(2))?, lists(&call.unexpanded(1)?)?);
    let (values, elements) = (call.array(0)?, Arc::clone(lists.values()));
    let (operator, values, elements) = match operator {
        Operator::ILikeMatch => (Operator::LikeMatch, lowered(&values)?, lowered(&elements)?),
        Operator::NotILikeMatch => (Operator::NotLikeMatch, lowered(&values)?, lowered(&elements)?),
        _ => (operator, values, elements),
    };

    // One outcome decides: true for ANY, and false for ALL.
    let decisive = quantifier == Quantifier::Any;
    if call.constant(1).is_some() {
        let combine = if decisive { or_kleene } else { and_kleene };
        let mut result =
            BooleanArray::from(vec![lists.is_valid(0).then_some(!decisive); call.rows]);
        for at in positions(&lists, 0) {
            let element = ScalarValue::try_from_array(&elements, at)?;
            let outcomes = test(operator, Arc::clone(&values).into(), element.into(), call.rows)?;
            result = combine(&result, &outcomes)?;
        }
        return Ok(Arc::new(result));
    }
    // String views can be repeated without copying the text.
    let viewed = |it: &ArrayRef| match it.data_type().is_string() {
        true => strictly(it, &DataType::Utf8View),
        false => Ok(Arc::clone(it)),
    };
    let (values, elements) = (repeat(&viewed(&values)?, &lists)?, viewed(&elements)?);
    let outcomes = test(operator, values.into(), elements.into(), lists.values().len())?;
    let reduce = |row| {
        let mut outcomes =
            positions(&lists, row).map(|at| outcomes.is_valid(at).then(|| outcomes.value(at)));
        match outcomes.clone().contains(&Some(decisive)) {
            true => Some(decisive),
            false => (lists.is_valid(row) && !outcomes.contains(&None)).then_some(!decisive),
        }
    };
    Ok(Arc::new((0..call.rows).map(reduce).collect::<BooleanArray>()))
}

fn expand(arguments: &[Expr], quantifier: Quantifier) -> Result<Option<Expr>> {
    let [value, list, sign] = arguments else { return Ok(None) };
    let elements: Vec<Expr> = match list {
        Expr::ScalarFunction(call) if call.name() == "make_array" => call.args.clone(),
        Expr::Literal(list, _) => {
            let elements = Arc::clone(lists(&list.to_array()?)?.values());
            let element = |at| ScalarValue::try_from_array(&elements, at).map(lit);
            (0..elements.len()).map(element).try_collect()?
        }
        _ => return Ok(None),
    };
    let operator = operator(sign.as_literal())?;
    let comparison = |element: Expr| {
        let like = |negated, ignores_case| {
            let (value, pattern) = (value.clone().into(), element.clone().into());
            Expr::Like(Like::new(negated, value, pattern, None, ignores_case))
        };
        match operator {
            Operator::LikeMatch => like(false, false),
            Operator::ILikeMatch => like(false, true),
            Operator::NotLikeMatch => like(true, false),
            Operator::NotILikeMatch => like(true, true),
            _ => binary_expr(value.clone(), operator, element),
        }
    };
    let combine = if quantifier == Quantifier::Any { Expr::or } else { Expr::and };
    Ok(match (operator, quantifier) {
        _ if elements.is_empty() || regex_operator(operator).is_some() => None,
        (Operator::Eq, Quantifier::Any) => Some(value.clone().in_list(elements, false)),
        (Operator::NotEq, Quantifier::All) => Some(value.clone().in_list(elements, true)),
        _ if elements.len() > MAX_EXPANDED || !is_column(value) => None,
        _ => elements.into_iter().map(comparison).reduce(combine),
    })
}

/// Only a column is expanded, since any other value would be computed once for each element.
fn is_column(value: &Expr) -> bool {
    match value {
        Expr::Cast(cast) => is_column(&cast.expr),
        _ => matches!(value, Expr::Column(_)),
    }
}
