//! Removes from a footer the statistics and counts that would make a scan lose rows.

use datafusion::parquet::basic::{ColumnOrder, SortOrder, Type};
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, RowGroupMetaData,
};
use datafusion::parquet::file::statistics::Statistics;

use super::calendar::Rebase;

/// `engine` and `shown` name the file in the errors of a later scan.
pub(super) fn footer(
    stored: ParquetMetaData,
    engine: &str,
    shown: &str,
) -> Result<ParquetMetaData> {
    let rebase = Rebase::plan(&stored, engine, shown);
    let file = stored.file_metadata().clone();
    let mut groups = stored.into_builder().take_row_groups();
    let mut rows = 0_i64;
    for group in &mut groups {
        let sum = rows.checked_add(group.num_rows()).filter(|_| has_its_rows(group));
        rows = sum.ok_or_else(|| {
            let rows = group.num_rows();
            ParquetError::General(format!("a row group claims {rows} rows, but no column has them"))
        })?;
        for (leaf, chunk) in group.columns_mut().iter_mut().enumerate() {
            let order = if rebase.changes(leaf) { Order::Wrong } else { order(&file, leaf) };
            distrust(chunk, order)?;
        }
    }
    let mut pairs = file.key_value_metadata().cloned().unwrap_or_default();
    pairs.extend(rebase.to_key_value()?);
    // The reader sizes its batches by the file's count, and stops at once if that is 0.
    let file = FileMetaData::new(
        file.version(),
        rows,
        file.created_by().map(str::to_owned),
        Some(pairs),
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    Ok(ParquetMetaData::new(file, groups))
}

pub(super) fn without_page_index(metadata: ParquetMetaData) -> Result<ParquetMetaData> {
    let mut builder = metadata.into_builder();
    let mut groups = builder.take_row_groups();
    for chunk in groups.iter_mut().flat_map(RowGroupMetaData::columns_mut) {
        let bare = chunk.clone().into_builder().set_column_index_offset(None);
        *chunk = bare.set_offset_index_offset(None).build()?;
    }
    Ok(builder.set_row_groups(groups).build())
}

/// `count(*)` is answered from a group's row count, so some column must confirm it.
fn has_its_rows(group: &RowGroupMetaData) -> bool {
    let rows = group.num_rows();
    let (repeated, flat): (Vec<_>, Vec<_>) =
        group.columns().iter().partition(|chunk| chunk.column_descr().max_rep_level() > 0);
    let could_hold = |values: i64| values >= rows && (values == 0 || rows > 0);
    rows >= 0
        && match flat.is_empty() {
            true => repeated.iter().all(|chunk| could_hold(chunk.num_values())),
            false => flat.iter().any(|chunk| chunk.num_values() == rows),
        }
}

/// How the writer compared a column's values when it chose their bounds.
#[derive(Clone, Copy, PartialEq)]
enum Order {
    /// In our order, whichever of the fields holds the bounds.
    Signed,
    /// In our order, except in the deprecated fields, which always compare signed numbers or bytes.
    Declared,
    Wrong,
}

fn order(file: &FileMetaData, leaf: usize) -> Order {
    let column = file.schema_descr().column(leaf);
    let is_bytes = matches!(column.physical_type(), Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY);
    let writer = file.created_by().unwrap_or_default();
    let is_before = |name: &str, fixed: (u32, u32)| {
        writer.strip_prefix(name).and_then(version).is_some_and(|version| version < fixed)
    };
    match (column.sort_order(), file.column_order(leaf)) {
        _ if column.physical_type() == Type::INT96 => Order::Wrong,
        (SortOrder::UNDEFINED, _) | (_, ColumnOrder::UNKNOWN) => Order::Wrong,
        (SortOrder::SIGNED, _) if !is_bytes => Order::Signed,
        _ if column.physical_type() == Type::BOOLEAN => Order::Signed,
        (_, ColumnOrder::UNDEFINED) => Order::Wrong,
        _ if is_before("parquet-mr version ", (1, 10)) => Order::Wrong,
        _ if is_before("parquet-cpp version ", (1, 3)) => Order::Wrong,
        // Until Arrow 4, which changed this name, decimals were compared by signed bytes.
        (SortOrder::SIGNED, _) if writer.starts_with("parquet-cpp version ") => Order::Wrong,
        _ => Order::Declared,
    }
}

/// The first two numbers of a text such as `1.8.2 (build 0)`.
pub(super) fn version(text: &str) -> Option<(u32, u32)> {
    let mut numbers = text.split(|c: char| !c.is_ascii_digit()).map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

fn distrust(chunk: &mut ColumnChunkMetaData, order: Order) -> Result<()> {
    let is_misleading = |statistics: &Statistics| {
        let has_bounds = statistics.min_bytes_opt().or(statistics.max_bytes_opt()).is_some();
        let is_misordered = order == Order::Wrong
            || order == Order::Declared && statistics.is_min_max_deprecated()
            || has_nan(statistics);
        // DataFusion takes a missing count of NULLs for 0.
        let hides_nulls =
            statistics.null_count_opt().is_none() && chunk.column_descr().max_def_level() > 0;
        has_bounds && is_misordered || hides_nulls
    };
    let drops_statistics = chunk.statistics().is_some_and(is_misleading);
    if drops_statistics || order == Order::Wrong && chunk.column_index_offset().is_some() {
        let bare = chunk.clone().into_builder().clear_statistics();
        *chunk = bare.set_column_index_offset(None).build()?;
    }
    Ok(())
}

fn has_nan(statistics: &Statistics) -> bool {
    match statistics {
        Statistics::Float(it) => it.min_opt().into_iter().chain(it.max_opt()).any(|n| n.is_nan()),
        Statistics::Double(it) => it.min_opt().into_iter().chain(it.max_opt()).any(|n| n.is_nan()),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::parquet::schema::parser::parse_message_type;
    use datafusion::parquet::schema::types::SchemaDescriptor;

    use super::*;

    #[test]
    fn only_bounds_in_our_order_are_trusted() {
        let (old, new) = ("parquet-mr version 1.8.2 (build 0)", "parquet-mr version 1.13.1");
        let cpp = "parquet-cpp version 1.5.1-SNAPSHOT";
        let cases = [
            ("int64 c", old, false, Order::Signed),
            ("int32 c (DECIMAL(4,2))", old, false, Order::Signed),
            ("int32 c (UINT_32)", new, false, Order::Wrong),
            ("binary c (UTF8)", old, true, Order::Wrong),
            ("binary c (UTF8)", new, true, Order::Declared),
            ("binary c (UTF8)", cpp, true, Order::Declared),
            ("fixed_len_byte_array(2) c (DECIMAL(4,2))", cpp, true, Order::Wrong),
            ("int96 c", new, true, Order::Wrong),
        ];
        for (column, writer, declares, expected) in cases {
            let schema = parse_message_type(&format!("message m {{ optional {column}; }}"));
            let schema = Arc::new(SchemaDescriptor::new(Arc::new(schema.unwrap())));
            let orders = vec![ColumnOrder::TYPE_DEFINED_ORDER(schema.column(0).sort_order())];
            let orders = declares.then_some(orders);
            let file = FileMetaData::new(1, 0, Some(writer.into()), None, schema, orders);
            assert!(order(&file, 0) == expected, "{column} by {writer}");
        }
    }
}
