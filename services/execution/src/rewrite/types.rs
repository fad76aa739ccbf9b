//! `TIMESTAMP` and `TIME` count microseconds, as they do in every source.
//!
//! DataFusion's count nanoseconds, which reach only from 1677 to 2262 and cannot be compared with a
//! stored time.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use datafusion::error::Result;
use datafusion::logical_expr::planner::TypePlanner;
use datafusion::sql::sqlparser::ast::{self, TimezoneInfo};

use crate::session::TIME_ZONE;

/// The type names to bind with.
#[derive(Debug)]
pub struct SqlTypes;

impl TypePlanner for SqlTypes {
    fn plan_type_field(&self, name: &ast::DataType) -> Result<Option<FieldRef>> {
        let zoned =
            |zone: &TimezoneInfo| matches!(zone, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone);
        let data_type = match name {
            ast::DataType::Timestamp(None, zone) => {
                DataType::Timestamp(TimeUnit::Microsecond, zoned(zone).then(|| TIME_ZONE.into()))
            }
            ast::DataType::Time(None, zone) if !zoned(zone) => {
                DataType::Time64(TimeUnit::Microsecond)
            }
            _ => return Ok(None),
        };
        Ok(Some(Arc::new(Field::new("", data_type, true))))
    }
}
