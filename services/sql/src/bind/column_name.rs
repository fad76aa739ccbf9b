//! The names that PostgreSQL gives to columns that have no alias.

use datafusion::sql::sqlparser::ast::{self, SelectItem, SetExpr, TrimWhereField};

use super::declared::type_name;
use crate::spelling::defined;
use crate::sugar::function_name;

pub(super) fn postgres_name(written: &ast::Expr) -> String {
    own_name(written).or_else(|| kind_name(written)).unwrap_or("?column?".into())
}

/// The name of a column or a function, which shows through a cast.
fn own_name(written: &ast::Expr) -> Option<String> {
    use ast::Expr::*;
    let word = |word: &str| Some(word.to_owned());
    match written {
        Identifier(name) => Some(defined(name)),
        CompoundIdentifier(parts) => parts.last().map(defined),
        CompoundFieldAccess { access_chain, .. }
            if let Some(ast::AccessExpr::Dot(field)) =
                access_chain.iter().rfind(|it| matches!(it, ast::AccessExpr::Dot(_))) =>
        {
            own_name(field)
        }
        Nested(inner)
        | Collate { expr: inner, .. }
        | CompoundFieldAccess { root: inner, .. }
        | Cast { expr: inner, .. } => own_name(inner),
        // A name with a space stands for syntax that is not a call.
        Function(function) => function_name(function).filter(|it| !it.contains(' ')),
        Case { else_result, .. } => else_result.as_deref().and_then(own_name),
        Subquery(query) => first_column(&query.body),
        Exists { negated: false, .. } => word("exists"),
        Array(_) => word("array"),
        Tuple(_) => word("row"),
        Extract { .. } => word("extract"),
        Substring { shorthand, .. } => word(if *shorthand { "substr" } else { "substring" }),
        Ceil { .. } => word("ceil"),
        Floor { .. } => word("floor"),
        Position { .. } => word("position"),
        Overlay { .. } => word("overlay"),
        Trim { trim_where: Some(TrimWhereField::Leading), .. } => word("ltrim"),
        Trim { trim_where: Some(TrimWhereField::Trailing), .. } => word("rtrim"),
        Trim { .. } => word("btrim"),
        AtTimeZone { .. } => word("timezone"),
        IsNormalized { negated: false, .. } => word("is_normalized"),
        BinaryOp { op: ast::BinaryOperator::Overlaps, .. } => word("overlaps"),
        _ => None,
    }
}

/// The name of the outermost cast or `CASE`.
fn kind_name(written: &ast::Expr) -> Option<String> {
    use ast::Expr::*;
    match written {
        Nested(inner) | Collate { expr: inner, .. } | CompoundFieldAccess { root: inner, .. } => {
            kind_name(inner)
        }
        Cast { data_type, .. } => Some(type_name(data_type)),
        TypedString(typed) => Some(type_name(&typed.data_type)),
        Interval(_) => Some("interval".into()),
        Case { .. } => Some("case".into()),
        _ => None,
    }
}

fn first_column(body: &SetExpr) -> Option<String> {
    match body {
        SetExpr::Select(select) => match select.projection.first()? {
            SelectItem::UnnamedExpr(expr) => Some(postgres_name(expr)),
            SelectItem::ExprWithAlias { alias, .. } => Some(defined(alias)),
            _ => None,
        },
        SetExpr::Query(query) => first_column(&query.body),
        SetExpr::SetOperation { left, .. } => first_column(left),
        SetExpr::Values(_) => Some("column1".into()),
        _ => None,
    }
}
