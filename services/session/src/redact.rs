//! Withholds the cause of a query's failure if it could show what a policy or a definer view hides.

use std::collections::BTreeSet;

use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Attributes, QueryPlan, can_fail, is_leakproof};
use tributary_sql::SqlState;

use crate::namespace::{Entry, Namespace};
use crate::sql::{Tables, TablesRead};
use crate::{Error, ErrorKind, Result};

/// The ways in which an expression fails on a value, each with words that quote nothing.
const VALUE_FAULTS: [(SqlState, &str); 5] = [
    (SqlState::DivisionByZero, "division by zero"),
    (SqlState::NumericValueOutOfRange, "a number is out of range"),
    (SqlState::InvalidTextRepresentation, "invalid input for a type"),
    (SqlState::CardinalityViolation, "a subquery returned more than one row"),
    (SqlState::DataException, "a function cannot take a value"),
];

pub(crate) fn redacted(error: Error, namespace: &Namespace, read: &TablesRead) -> Error {
    let named = |names: &BTreeSet<String>| match names.is_empty() {
        true => Vec::new(),
        false => namespace.entries().filter(|it| names.contains(&it.full_name())).collect(),
    };
    let leaks = |entry: &Entry| may_quote_hidden_values(&error, entry, namespace);
    let shown = match named(&read.restricted).into_iter().find(leaks) {
        Some(entry) => {
            let what = format!("quote a part of {} that you may not see", entry.full_name());
            Some(withheld(&error, &what))
        }
        None => named(&read.hiding).iter().find_map(|view| through_view(&error, view, namespace)),
    };
    shown
        .inspect(|_| tracing::debug!(target: "withheld", %error, "a query failed"))
        .unwrap_or(error)
}

fn withheld(error: &Error, what: &str) -> Error {
    Error::new(
        error.kind,
        format!("the query failed, and the cause is withheld since it may {what}"),
    )
}

/// The user's expressions never see a hidden value, but the table reader and the policy's
/// expressions do, so their errors could quote one.
fn may_quote_hidden_values(error: &Error, entry: &Entry, namespace: &Namespace) -> bool {
    let is_unseen = |engine: &String| namespace.engines().all(|(name, _)| name != engine);
    match error.kind {
        // A row filter may read a table of any engine.
        _ if error.engine.as_ref().is_some_and(is_unseen) => true,
        ErrorKind::OutOfRange => true,
        ErrorKind::InvalidArgument | ErrorKind::FailedPrecondition | ErrorKind::Internal => {
            has(&Tables::new(namespace).plan(entry), |it, schema| !is_leakproof(it, schema))
        }
        _ => false,
    }
}

/// What to say in place of an error of a query that reads a definer view. `None` if the error is
/// known to hold nothing of the view's values, tables or engines.
fn through_view(error: &Error, view: &Entry, namespace: &Namespace) -> Option<Error> {
    let plan = Tables::new(namespace).plan(view);
    let copies = plan.iter().flat_map(|it| it.tree.scans()).flat_map(|it| it.table.copies());
    // Any Materialization may have stood in for the view, or for one of its tables.
    let materializations = namespace.catalog.materializations.keys();
    let engines = copies.map(|copy| &copy.engine).chain(materializations).collect_vec();
    // If the view's own expressions cannot fail, a failure on a value is the user's.
    let is_users = || !has(&plan, |it, schema| can_fail(it, schema));
    let is_plain = match (&error.engine, error.kind) {
        (Some(engine), _) => plan.is_ok() && !engines.contains(&engine),
        (None, ErrorKind::Cancelled | ErrorKind::PermissionDenied) => true,
        (None, ErrorKind::DeadlineExceeded | ErrorKind::ResourceExhausted) => {
            !engines.iter().any(|engine| error.message().contains(&format!("{engine:?}")))
        }
        (None, _) => VALUE_FAULTS.iter().any(|(state, _)| *state == error.state()) && is_users(),
    };
    if is_plain {
        return None;
    }
    // An engine's own words may quote the statement, with the view's tables in it.
    let is_stated = |state: SqlState| {
        error.kind == ErrorKind::FailedPrecondition
            && error.message().ends_with(&format!("(SQLSTATE {})", state.code()))
    };
    let name = view.full_name();
    Some(match VALUE_FAULTS.iter().find(|(state, _)| is_stated(*state)) {
        Some((state, words)) if is_users() => tributary_sql::Error::new(*state, *words).into(),
        _ if error.kind == ErrorKind::Unavailable => {
            Error::new(error.kind, format!("view {name} is unavailable; try again later"))
        }
        _ => withheld(error, &format!("show what the view {name} hides")),
    })
}

/// Whether any of the plan's expressions passes the test. A plan that is missing may have any.
fn has(plan: &Result<QueryPlan>, test: impl Fn(&Expr, &Attributes) -> bool) -> bool {
    let Ok(QueryPlan { tree, attributes, .. }) = plan else { return true };
    tree.any(&|operator| operator.exprs().into_iter().any(|it| test(it, attributes)))
}
