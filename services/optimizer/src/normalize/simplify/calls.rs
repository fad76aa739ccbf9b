//! Calls that stand for something simpler, such as `now()`, `coalesce` and `arrow_cast`.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{DFSchema, ExprSchema, Result, plan_err};
use datafusion::functions::expr_fn::coalesce;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{Case, Expr, lit};
use itertools::Itertools;
use tributary_functions::first_not_null;
use tributary_ir::{can_fail, size};

use super::{Simplifier, is_null};
use crate::limits::MAX_REPEATED_SIZE;

/// Functions whose own DataFusion rewrite is used. The rewrites of other functions lose NULLs or
/// errors.
const SELF_SIMPLIFYING: [&str; 11] = [
    "all_elements",
    "any_element",
    "arrow_cast",
    "arrow_try_cast",
    "cast_to_type",
    "current_date",
    "current_time",
    "now",
    "nvl2",
    "starts_with",
    "try_cast_to_type",
];

impl Simplifier<'_> {
    pub(super) fn call(self, mut call: ScalarFunction) -> Result<Expr> {
        match call.name() {
            "coalesce" | "nvl" => return self.coalesce(call.args),
            "regexp_like" if let Some(like) = self.as_like(&call.args) => return self.top(like),
            name if SELF_SIMPLIFYING.contains(&name) => {
                let context = self.context_for(&call.args)?;
                match call.func.simplify(call.args, &context)? {
                    ExprSimplifyResult::Simplified(simpler) => return self.simplified(simpler),
                    ExprSimplifyResult::Original(arguments) => call.args = arguments,
                }
            }
            _ => {}
        }
        let call = Expr::ScalarFunction(call);
        Ok(self.folded(&call).unwrap_or(call))
    }

    /// A context for DataFusion's rewrites, whose schema has the attributes that `arguments` read.
    pub(super) fn context_for(self, arguments: &[Expr]) -> Result<SimplifyContext> {
        let read = arguments.iter().flat_map(Expr::column_refs).unique();
        let fields: Vec<_> =
            read.map(|it| self.attributes.field_from_column(it).cloned()).try_collect()?;
        let context = SimplifyContext::builder()
            .with_schema(Arc::new(DFSchema::try_from(Schema::new(fields))?))
            .with_config_options(Arc::clone(self.context.config_options()))
            .with_query_execution_start_time(self.context.query_execution_start_time());
        Ok(context.build())
    }

    /// Rewrites `coalesce` as `CASE`, which evaluates an argument only when needed but repeats each
    /// one except the last. Volatile arguments use `first_not_null` instead, and so do large ones
    /// if no later argument can fail. Any other large call stays as it is.
    fn coalesce(self, mut arguments: Vec<Expr>) -> Result<Expr> {
        let decided = arguments.iter().position(|it| it.as_literal().is_some() && !is_null(it));
        arguments.truncate(decided.map_or(usize::MAX, |it| it + 1));
        let Some(last) = arguments.pop() else { return plan_err!("coalesce needs an argument") };
        arguments.retain(|it| !is_null(it));
        if arguments.is_empty() {
            return Ok(last);
        }
        let largest = arguments.iter().map(size).max().unwrap_or(0);
        let must_be_lazy =
            || arguments[1..].iter().chain([&last]).any(|it| can_fail(it, self.attributes));
        if arguments.iter().any(Expr::is_volatile)
            || (largest > MAX_REPEATED_SIZE && !must_be_lazy())
        {
            arguments.push(last);
            return first_not_null(arguments);
        }
        if largest > MAX_REPEATED_SIZE {
            arguments.push(last);
            return Ok(coalesce(arguments));
        }
        let branches =
            arguments.into_iter().map(|it| (Box::new(it.clone().is_not_null()), Box::new(it)));
        Ok(Expr::Case(Case::new(None, branches.collect(), Some(Box::new(last)))))
    }

    /// A regular expression of plain letters and anchors is a `LIKE`, which a source can run.
    fn as_like(self, arguments: &[Expr]) -> Option<Expr> {
        let [text, pattern] = arguments else { return None };
        let pattern = pattern.as_literal()?.try_as_str()??;
        let (before, pattern) = pattern.strip_prefix('^').map_or(("%", pattern), |rest| ("", rest));
        let (after, pattern) = pattern.strip_suffix('$').map_or(("%", pattern), |rest| ("", rest));
        let is_plain = pattern
            .split(r"\.")
            .flat_map(str::chars)
            .all(|it| it.is_ascii_alphanumeric() || " -,/:@=".contains(it));
        let of_text = self.attributes.type_of(text).ok().filter(|it| is_plain && it.is_string())?;
        let like = datafusion::common::ScalarValue::from(format!(
            "{before}{}{after}",
            pattern.replace('\\', "")
        ));
        Some(text.clone().like(lit(like.cast_to(&of_text).ok()?)))
    }
}
