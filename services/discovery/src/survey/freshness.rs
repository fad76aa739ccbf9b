//! The watermark of a copy of a table: the greatest value in a column that only grows.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::{self, CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Int64Type, TimeUnit};
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::functions_aggregate::expr_fn::max;
use datafusion::prelude::{SessionContext, ident};
use datafusion::scalar::ScalarValue;
use futures::{StreamExt, TryStreamExt};
use tributary_catalog::Table;
use tributary_connector_api::Connector;
use tributary_ir::column;
use tributary_ir::sql::plain_text;

use super::Survey;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Watermark {
    /// `None` if the column has no value. Times count microseconds.
    greatest: Option<i64>,
    is_time: bool,
}

impl Watermark {
    /// An engine that cannot compute a maximum sends the whole column.
    pub(crate) async fn read(
        connector: &dyn Connector,
        table: &Arc<Table>,
        name: &str,
    ) -> Result<Self> {
        let position = table.columns.iter().position(|column| column.name == name);
        let position = position.ok_or_else(|| plan_datafusion_err!("it has no such column"))?;
        let data_type = &table.columns[position].data_type;
        let is_time = matches!(data_type, DataType::Date32 | DataType::Timestamp(..));
        if !is_time && !data_type.is_integer() {
            return plan_err!("it is {data_type}, not an integer, a date or a timestamp");
        }
        let mut batches = if let Some(reader) = connector.file_reader()
            && let Some(provider) = reader.provider(table)
        {
            let context = SessionContext::new();
            reader.register_stores(&context.runtime_env());
            let frame = context.read_table(provider)?.aggregate(vec![], vec![max(ident(name))])?;
            frame.execute_stream().await?.boxed()
        } else {
            let survey = Survey { connector, table };
            let scan = survey.scan("a", &[position]);
            let pushed =
                survey.total(max(column(&scan.columns[0])), data_type.clone(), scan.clone());
            survey.read(&pushed.unwrap_or(scan)).await?.err_into().boxed()
        };
        let mut greatest = None;
        while let Some(batch) = batches.try_next().await? {
            greatest = greatest.max(greatest_of(batch.column(0), is_time)?);
        }
        Ok(Self { greatest, is_time })
    }

    /// `allowed` is how far a time may be behind.
    pub(crate) fn lags(self, authority: Self, allowed: Duration) -> bool {
        let allowed = if self.is_time { allowed.as_micros() as i128 } else { 0 };
        self.greatest.map(|it| i128::from(it) + allowed) < authority.greatest.map(i128::from)
    }
}

fn greatest_of(values: &ArrayRef, is_time: bool) -> Result<Option<i64>> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let unit =
        if is_time { DataType::Timestamp(TimeUnit::Microsecond, None) } else { DataType::Int64 };
    let numbers =
        cast_with_options(&cast_with_options(values, &unit, &strict)?, &DataType::Int64, &strict)?;
    Ok(compute::max(numbers.as_primitive::<Int64Type>()))
}

impl fmt::Display for Watermark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = plain_text(&ScalarValue::TimestampMicrosecond(self.greatest, None));
        match (self.greatest, time) {
            (None, _) => f.write_str("nothing"),
            (Some(_), Ok(time)) if self.is_time => f.write_str(&time),
            (Some(number), _) => write!(f, "{number}"),
        }
    }
}
