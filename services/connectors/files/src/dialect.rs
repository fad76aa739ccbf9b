//! The dialect of text files. Its only filter is on partition columns, which skips whole folders.

use std::ops::Bound;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator as Comparison};
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};
use tributary_catalog::{Semantics, Table};
use tributary_ir::sql::plain_text;
use tributary_ir::{
    AttributeLookup, Dialect, Exact, Fragment, Operator, Refusal, SourceRequest, SourceStatement,
};

use crate::layout::File;
use crate::locator::{FileScan, Locator};
use crate::partitions;
use crate::slices::Slice;

pub(crate) struct FilesDialect;

/// Holds for a file if `column is value` is true for any value in `to`, where `is` is a comparison
/// operator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Condition {
    column: String,
    is: String,
    to: Vec<String>,
    #[serde(rename = "as")]
    data_type: String,
}

fn refusal() -> Refusal {
    Refusal::new("it only lists rows, and compares partition columns with constants")
}

impl Condition {
    /// `stored` gives the name of the partition column that an attribute stands for.
    fn new(predicate: &Expr, stored: &dyn Fn(&str) -> Option<String>) -> Option<Self> {
        use Comparison::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        let (subject, is, values) = match predicate {
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (Eq | NotEq | Lt | LtEq | Gt | GtEq),
                right,
            }) => (left.as_ref(), *op, vec![right.as_ref()]),
            Expr::InList(InList { expr, list, negated: false }) => {
                (expr.as_ref(), Eq, list.iter().collect())
            }
            // The normalizer rewrites a short `IN` list as `OR`.
            Expr::BinaryExpr(BinaryExpr { left, op: Comparison::Or, right }) => {
                let (mut one, other) = (Self::new(left, stored)?, Self::new(right, stored)?);
                one.to.extend(other.to);
                return (one.column == other.column && one.is == other.is).then_some(one);
            }
            _ => return None,
        };
        let values: Vec<_> = values.into_iter().map(Expr::as_literal).collect::<Option<_>>()?;
        let data_type = values.first()?.data_type();
        let is_plain = matches!(data_type, DataType::Int64 | DataType::Date32 | DataType::Utf8);
        Some(Self {
            column: stored(&subject.try_as_col().filter(|_| is_plain)?.name)?,
            is: is.to_string(),
            to: values.into_iter().map(|value| plain_text(value).ok()).collect::<Option<_>>()?,
            data_type: data_type.to_string(),
        })
    }

    pub(crate) fn holds(&self, file: &File) -> Result<bool, String> {
        let data_type: DataType =
            self.data_type.parse().map_err(|_| "the statement has a bad type")?;
        let value = partitions::value(file, &Field::new(&self.column, data_type.clone(), true))?;
        let compares = |text: &String| {
            let other = ScalarValue::try_from_string(text.clone(), &data_type).ok()?;
            Some(match (self.is.as_str(), value.partial_cmp(&other)?) {
                ("=", order) => order.is_eq(),
                ("!=", order) => order.is_ne(),
                ("<", order) => order.is_lt(),
                ("<=", order) => order.is_le(),
                (">", order) => order.is_gt(),
                (_, order) => order.is_ge(),
            })
        };
        Ok(!value.is_null() && self.to.iter().any(|text| compares(text) == Some(true)))
    }
}

impl Dialect for FilesDialect {
    fn is_scanned_by_us(&self, table: &Table) -> bool {
        let locator = Locator::of(table);
        locator.parquet || locator.lake.is_some()
    }

    /// Only partition columns are [`Semantics::Exact`].
    fn check(&self, operator: &Operator, attributes: &dyn AttributeLookup) -> Exact<()> {
        let stored = |name: &str| {
            (attributes.attribute(name)?.1? == Semantics::Exact).then(|| name.to_owned())
        };
        match operator {
            Operator::Filter(all) if all.iter().all(|it| Condition::new(it, &stored).is_some()) => {
                Ok(())
            }
            _ => Err(refusal()),
        }
    }

    fn write(&self, fragment: &Fragment) -> Exact<SourceStatement> {
        let mut scan = file_scan(fragment)?;
        scan.locator.slices.clear();
        Ok(SourceStatement::whole(scan.to_string()))
    }

    fn write_slice(&self, fragment: &Fragment, range: (Bound<i64>, Bound<i64>)) -> Exact {
        let mut scan = file_scan(fragment)?;
        let slice = Slice::new(&std::mem::take(&mut scan.locator.slices), range);
        scan.slice = Some(slice.ok_or_else(|| Refusal::new("it has no such slice"))?);
        Ok(scan.to_string())
    }

    fn bind(
        &self,
        statement: &SourceStatement,
        _keys: Option<&[ArrayRef]>,
    ) -> Exact<SourceRequest> {
        let scan: FileScan = statement.text.parse().map_err(Refusal)?;
        Ok(SourceRequest::Native(Arc::new(scan)))
    }
}

fn file_scan(fragment: &Fragment) -> Exact<FileScan> {
    let (mut step, mut predicates) = (fragment, Vec::new());
    while let (Operator::Filter(more), [input]) = (step.operator.as_ref(), &step.inputs[..]) {
        predicates.extend(more);
        step = input;
    }
    let Operator::Scan(scan) = step.operator.as_ref() else { return Err(refusal()) };
    let stored = |name: &str| {
        let (_, at) = scan.columns.iter().find(|(attribute, _)| attribute.name() == name)?;
        Some(scan.copy.columns[*at].name.clone())
    };
    let columns: Vec<_> = fragment.columns.iter().filter_map(|it| stored(it.name())).collect();
    let conditions =
        predicates.into_iter().map(|it| Condition::new(it, &stored).ok_or_else(refusal));
    let mut locator = Locator::of(&scan.copy);
    locator.notations.retain(|column, _| columns.contains(column));
    locator.currencies.retain(|column, _| columns.contains(column));
    let conditions = conditions.collect::<Exact<_>>()?;
    Ok(FileScan { table: scan.copy.name.clone(), locator, columns, conditions, slice: None })
}
