//! Which conditions and keys an index on an expression can serve.

use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use tributary_catalog::{IndexMethod, IndexedExpression};
use tributary_ir::{FOLDED_KEY, Outline, Scan, param};

/// The functions for which an inverted index finds the rows.
const CONTAINMENT: [&str; 8] = [
    "array_has_all",
    "array_has_any",
    "jsonb_contains",
    "jsonb_exists",
    "jsonb_exists_all",
    "jsonb_exists_any",
    "jsonb_path_exists_opr",
    "jsonb_path_match_opr",
];

pub(super) fn serves_filter(scan: &Scan, predicate: &Expr) -> bool {
    use Operator::{Eq, Gt, GtEq, Lt, LtEq, Or};
    let has = |subject, method| keys(scan, Outline::of(subject)).any(|it| it.method == method);
    match predicate {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
            Or => serves_filter(scan, left) && serves_filter(scan, right),
            Eq => param::is_constant(right) && serves_key(scan, left),
            Lt | LtEq | Gt | GtEq => {
                param::is_constant(right) && !maps_case(left) && has(left, IndexMethod::Ordered)
            }
            _ => false,
        },
        Expr::InList(list) => !list.negated && serves_key(scan, &list.expr),
        Expr::Like(like) if !like.negated => {
            let lowered = Outline::of(&like.expr).filter(|_| like.case_insensitive);
            let mut lowered = keys(scan, lowered.map(|it| it.within("lower")));
            has(&like.expr, IndexMethod::Trigram)
                || lowered.any(|it| it.method == IndexMethod::Trigram)
        }
        Expr::ScalarFunction(call) if let [whole, part] = call.args.as_slice() => {
            CONTAINMENT.contains(&call.name())
                && param::is_constant(part)
                && has(whole, IndexMethod::Inverted)
        }
        _ => false,
    }
}

/// Whether an index finds the rows in which the expression has given values.
pub(super) fn serves_key(scan: &Scan, key: &Expr) -> bool {
    let mut keys = keys(scan, Outline::of(key));
    keys.any(|it| it.method == IndexMethod::Ordered && (it.case.is_some() || !maps_case(key)))
}

/// The engine's index then has other values than ours, and serves only constants.
pub(super) fn maps_case(expr: &Expr) -> bool {
    let names = ["lower", "upper", "translate", FOLDED_KEY];
    matches!(expr, Expr::ScalarFunction(call) if names.contains(&call.name()))
}

fn keys<'s>(
    scan: &'s Scan,
    outline: Option<Outline<'_>>,
) -> impl Iterator<Item = &'s IndexedExpression> + use<'s> {
    let found = outline.and_then(|outline| {
        let (_, position) = scan.columns.iter().find(|it| it.0.name() == outline.attribute)?;
        Some(outline.keys(&scan.copy, *position))
    });
    found.into_iter().flatten().filter(|it| it.is_leading)
}
