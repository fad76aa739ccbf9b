//! Erases the text types from a bound query, so that those attributes are plain text again.
//!
//! `sort_key(coalesce(a, b))` over enums becomes `sort_key(typed(coalesce(a, b), NULL::enum))`.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, cast, lit};
use itertools::Itertools;
use tributary_functions::text_type::{
    erased, erased_value, has_text_type, is_typed_function, typed, untyped,
};
use tributary_ir::{Attributes, QueryPlan, renamed};

pub(crate) fn erase_text_types(plan: &mut QueryPlan) -> Result<()> {
    plan.tree.rewrite_exprs(&mut |expr| plain(expr, &plan.attributes))?;
    let renaming = plan.attributes.retype(|it| has_text_type(it).then(|| erased(it)));
    if renaming.is_empty() {
        return Ok(());
    }
    plan.outputs.iter_mut().for_each(|it| *it = renamed(it, &renaming));
    plan.tree.rename(&renaming)
}

fn plain(expr: Expr, attributes: &Attributes) -> Result<Expr> {
    Ok(match expr {
        Expr::ScalarFunction(mut call) if matches!(call.name(), "typed" | "untyped") => {
            plain(call.args.swap_remove(0), attributes)?
        }
        Expr::ScalarFunction(ref call) if is_typed_function(call.name()) => {
            match has_text_type(&attributes.type_of(&expr)?) {
                true => untyped(with_type(expr, attributes)?)?,
                false => with_type(expr, attributes)?,
            }
        }
        Expr::Literal(value, _) if has_text_type(&value.data_type()) => lit(erased_value(&value)?),
        Expr::Cast(it) if has_text_type(it.field.data_type()) => {
            cast(plain(*it.expr, attributes)?, erased(it.field.data_type()))
        }
        other => other.map_children(|it| plain(it, attributes).map(Transformed::yes))?.data,
    })
}

/// Erases the types of the expression's attributes, but keeps the type of its result.
fn with_type(expr: Expr, attributes: &Attributes) -> Result<Expr> {
    match expr {
        Expr::Literal(..) => Ok(expr),
        Expr::ScalarFunction(mut call) if is_typed_function(call.name()) => {
            call.args = call.args.into_iter().map(|it| with_type(it, attributes)).try_collect()?;
            Ok(Expr::ScalarFunction(call))
        }
        other => match (attributes.type_of(&other)?, plain(other, attributes)?) {
            (of, text) if has_text_type(&of) => typed(text, &of),
            (_, value) => Ok(value),
        },
    }
}
