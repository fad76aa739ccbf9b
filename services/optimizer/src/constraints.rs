//! What the unique keys that engines enforce say of a tree's rows.
//!
//! Like `NOT NULL`, they are trusted as they were when their source was last discovered. Foreign keys
//! are not: a load can bypass their checks and leave no trace in the engine's catalog.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, Operator as BinaryOperator};
use itertools::Itertools;
use tributary_catalog::{Column, Semantics};
use tributary_ir::sql::is_lossless;
use tributary_ir::{Attribute, Fragment, Join, JoinKind, Operator};

use crate::plan::EquiKey;
use crate::ranking::TopRanks;

/// Joins that are looked through for a key.
const MAX_JOINS: usize = 4;

/// Sets of attributes in which no two rows are equal. Rows with a NULL there may be.
pub(crate) fn unique_keys(tree: &Fragment) -> Vec<Vec<&str>> {
    keys_within(tree, MAX_JOINS)
}

fn keys_within(tree: &Fragment, joins: usize) -> Vec<Vec<&str>> {
    match (tree.operator.as_ref(), tree.inputs.as_slice()) {
        (Operator::Scan(scan), _) => {
            let table = &scan.table.authority.table;
            let name = |position: &usize| {
                let (attribute, _) = scan.columns.iter().find(|(_, at)| at == position)?;
                keeps_values_apart(&table.columns[*position]).then(|| attribute.name().as_str())
            };
            let unique = table.indexes.iter().filter(|it| it.unique);
            unique.filter_map(|index| index.columns.iter().map(name).collect()).collect()
        }
        (Operator::Aggregate(it), _) => {
            vec![it.groups.iter().map(|it| it.name().as_str()).collect()]
        }
        (Operator::Filter(predicates), [input]) => {
            let top = TopRanks::of(predicates, &input.operator);
            let partition = top.filter(|it| it.end == 1 && it.is_row_number()).and_then(|it| {
                it.partition().iter().map(|it| Some(it.try_as_col()?.name())).collect()
            });
            keys_within(input, joins).into_iter().chain(partition).collect()
        }
        (
            Operator::Compute(_)
            | Operator::Window(_)
            | Operator::Limit(_)
            | Operator::SecurityBarrier,
            [input],
        ) => keys_within(input, joins),
        (Operator::Join(join), [left, right]) if joins > 0 && join.kind != JoinKind::Full => {
            let keeps_keys =
                !join.kind.outputs_right() || matches_once(join, [left, right], joins - 1);
            if keeps_keys { keys_within(left, joins - 1) } else { Vec::new() }
        }
        _ => Vec::new(),
    }
}

/// Whether values that differ in the engine also differ as we read them. A number that is read
/// with fewer places may not.
fn keeps_values_apart(column: &Column) -> bool {
    use Semantics::{Exact, LocaleOrdered, LooselyEqual, Padded, Uuid};
    let of = &column.data_type;
    (of.is_integer() || of.is_string() || matches!(of, DataType::Date32 | DataType::Timestamp(..)))
        && matches!(column.semantics, Exact | LocaleOrdered | LooselyEqual | Padded | Uuid)
}

/// Whether no left row matches two right rows.
pub(crate) fn matches_at_most_once(join: &Join, sides: [&Fragment; 2]) -> bool {
    matches_once(join, sides, MAX_JOINS)
}

fn matches_once(join: &Join, [left, right]: [&Fragment; 2], joins: usize) -> bool {
    let conditions = join.conditions.iter().flat_map(split_conjunction);
    let keys = conditions
        .filter_map(|it| EquiKey::of(it, BinaryOperator::Eq, [&left.columns, &right.columns]));
    let equated = keys.filter_map(|key| attribute(key.right, right)).collect_vec();
    let is_equated = |name: &&str| equated.iter().any(|it| it.name() == name);
    !equated.is_empty() && keys_within(right, joins).iter().any(|key| key.iter().all(is_equated))
}

/// The column that an expression is, apart from a cast that keeps its values apart.
fn attribute<'t>(expr: &Expr, tree: &'t Fragment) -> Option<&'t Attribute> {
    match expr {
        Expr::Column(column) => tree.columns.iter().find(|it| *it.name() == column.name),
        Expr::Cast(cast) if cast.expr.try_as_col().is_some() => attribute(&cast.expr, tree)
            .filter(|it| is_lossless(it.data_type(), cast.field.data_type())),
        _ => None,
    }
}

/// Whether two values of the type that are equal are also the same. `0` and `-0` are not, nor are
/// `'1 day'` and `'24 hours'`.
pub(crate) fn has_one_spelling(data_type: &DataType) -> bool {
    !data_type.is_floating()
        && !data_type.is_nested()
        && !matches!(data_type, DataType::Interval(_))
}
