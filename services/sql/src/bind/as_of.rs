//! `FOR VERSION AS OF` and `FOR TIMESTAMP AS OF`, after a table's name.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::TableVersion;
use tributary_catalog::AsOf;

use super::Binder;
use crate::{Error, Result, SqlState};

impl Binder<'_, '_> {
    /// `None` while a parameter in the clause has no value. The statement is then only described.
    pub(super) fn as_of(&mut self, clause: TableVersion) -> Result<Option<AsOf>> {
        let (written, is_time) = match clause {
            TableVersion::TimestampAsOf(time) => (time, true),
            // See `parse::extensions::respell_as_of`.
            TableVersion::ForSystemTimeAsOf(it) | TableVersion::VersionAsOf(it) => (it, false),
            _ => return Err(Error::unsupported("this way to name a table's version")),
        };
        self.context.is_momentary = true;
        self.laterally(&[], |binder| {
            let mut value = binder.expr(written)?;
            let has_parameter = tributary_ir::param::first_in(&value).is_some();
            if is_time {
                let instant = DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into()));
                value = binder.cast(value, &instant)?;
            } else if has_parameter {
                value = binder.cast(value, &DataType::Int64)?;
            }
            if has_parameter {
                return Ok(None);
            }
            let as_of = binder.constant(&value)?.and_then(|value| match value {
                ScalarValue::TimestampMicrosecond(time, _) if is_time => time.map(AsOf::Time),
                ScalarValue::Utf8(text) => text.map(|it| it.parse().map_or(AsOf::Reference(it), AsOf::Version)),
                number if number.data_type().is_integer() => {
                    number.cast_to(&DataType::Int64).and_then(i64::try_from).ok().map(AsOf::Version)
                }
                _ => None,
            });
            as_of.map(Some).ok_or_else(|| {
                let message = match is_time {
                    true => "FOR TIMESTAMP AS OF takes a constant time that is not NULL",
                    false => "FOR VERSION AS OF takes a constant integer, or the name of a branch or a tag",
                };
                Error::new(SqlState::InvalidParameterValue, message)
            })
        })
    }
}
