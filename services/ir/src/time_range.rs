//! The range of a time column that a comparison of a function of it implies.
//!
//! `date_trunc('month', at) = '2031-02-01'` holds only where `at >= '2031-02-01' AND at <
//! '2031-03-01'`. An index, a partition's bounds and a histogram can all serve the second.

use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveTime};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{ExprSchema, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, lit};

use crate::sql::is_lossless;
use crate::type_of;

const DAY: i64 = 86_400_000_000;

/// What one function does to a time.
#[derive(Clone, Copy)]
enum Step {
    /// Moves it by less than a day, from one zone's clock to another's.
    Shift,
    /// Rounds it down to a multiple of these microseconds, counted from a Monday.
    Floor(i64),
    FloorMonths(u32),
}

/// An expression that never falls by more than a day as its column rises.
pub struct RoundedTime<'e> {
    pub column: &'e Expr,
    data_type: DataType,
    /// The outermost comes first.
    steps: Vec<Step>,
}

impl<'e> RoundedTime<'e> {
    pub fn of(mut expr: &'e Expr, schema: &dyn ExprSchema) -> Option<Self> {
        let mut steps = Vec::new();
        loop {
            expr = match expr {
                Expr::Column(_) => break,
                Expr::Cast(cast) => {
                    match (type_of(&cast.expr, schema).ok()?, cast.field.data_type()) {
                        (from, DataType::Date32) if is_time(&from) => steps.push(Step::Floor(DAY)),
                        (from, to) if is_time(&from) && (from == *to || is_lossless(&from, to)) => {
                        }
                        _ => return None,
                    }
                    &cast.expr
                }
                Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
                    ("date_trunc", [unit, time]) => {
                        steps.push(floor(text(unit)?)?);
                        time
                    }
                    ("date_trunc", [unit, time, zone]) => {
                        steps.extend(shift(zone)?);
                        steps.push(floor(text(unit)?)?);
                        steps.extend(shift(zone)?);
                        time
                    }
                    ("timezone", [zone, time]) => {
                        steps.extend(shift(zone)?);
                        time
                    }
                    ("time_cast", [time, _, zone, _]) => {
                        match type_of(expr, schema).ok().filter(is_time)? {
                            DataType::Date32 => steps.push(Step::Floor(DAY)),
                            _ => steps.push(Step::Floor(1)),
                        }
                        steps.extend(shift(zone)?);
                        time
                    }
                    _ => return None,
                },
                _ => return None,
            };
        }
        let data_type = type_of(expr, schema).ok().filter(is_time)?;
        (!steps.is_empty()).then_some(Self { column: expr, data_type, steps })
    }

    /// How far apart its values are, in the units of the column's type.
    pub fn spacing(&self) -> f64 {
        let micros = |step: &Step| match *step {
            Step::Shift => 1.0,
            Step::Floor(micros) => micros as f64,
            Step::FloorMonths(months) => f64::from(months) * 30.4 * DAY as f64,
        };
        let micros = self.steps.iter().map(micros).fold(1.0, f64::max);
        if self.data_type == DataType::Date32 { micros / DAY as f64 } else { micros }
    }

    /// A bound on the column wherever the expression is at least `first`.
    fn at_least(&self, first: i64) -> Option<Expr> {
        let before = |first: i64, step: &Step| match step {
            Step::Shift => first.checked_sub(DAY),
            _ => step.next(first.checked_sub(1)?),
        };
        Some(self.column.clone().gt_eq(self.literal(self.steps.iter().try_fold(first, before)?)?))
    }

    /// A bound on the column wherever the expression is less than `end`.
    fn below(&self, end: i64) -> Option<Expr> {
        let before = |end: i64, step: &Step| step.next(end.checked_sub(1)?);
        Some(self.column.clone().lt(self.literal(self.steps.iter().try_fold(end, before)?)?))
    }

    /// The first value of the column's type that is not before `micros`.
    fn literal(&self, micros: i64) -> Option<Expr> {
        Some(lit(match &self.data_type {
            DataType::Timestamp(_, zone) => {
                ScalarValue::TimestampMicrosecond(Some(micros), zone.clone())
            }
            _ => ScalarValue::Date32(micros.checked_add(DAY - 1)?.div_euclid(DAY).try_into().ok()),
        }))
    }
}

impl Step {
    /// A time from which on the step gives more than `micros`.
    fn next(self, micros: i64) -> Option<i64> {
        const MONDAY: i64 = 4 * DAY;
        match self {
            Self::Shift => micros.checked_add(DAY + 1),
            Self::Floor(step) => {
                micros.checked_add(step - micros.checked_sub(MONDAY)?.rem_euclid(step))
            }
            Self::FloorMonths(months) => {
                let time = DateTime::from_timestamp_micros(micros)?;
                let month = time.month0() / months * months + 1;
                let start = NaiveDate::from_ymd_opt(time.year(), month, 1)?;
                let next = start.checked_add_months(Months::new(months))?;
                Some(next.and_time(NaiveTime::MIN).and_utc().timestamp_micros())
            }
        }
    }
}

/// Comparisons of a bare column with constants that hold wherever the predicate does.
pub fn implied_range(predicate: &Expr, schema: &dyn ExprSchema) -> Vec<Expr> {
    let bounds = || {
        let Expr::BinaryExpr(BinaryExpr { left, op, right }) = predicate else { return None };
        let at = match right.as_literal()? {
            ScalarValue::Date32(days) => i64::from((*days)?).checked_mul(DAY)?,
            ScalarValue::TimestampMicrosecond(micros, _) => (*micros)?,
            _ => return None,
        };
        let (time, after) = (RoundedTime::of(left, schema)?, at.checked_add(1)?);
        Some(match op {
            Operator::Eq => vec![time.at_least(at)?, time.below(after)?],
            Operator::GtEq => vec![time.at_least(at)?],
            Operator::Gt => vec![time.at_least(after)?],
            Operator::Lt => vec![time.below(at)?],
            Operator::LtEq => vec![time.below(after)?],
            _ => return None,
        })
    };
    bounds().unwrap_or_default()
}

fn is_time(data_type: &DataType) -> bool {
    match data_type {
        DataType::Timestamp(TimeUnit::Microsecond, zone) => {
            matches!(zone.as_deref(), None | Some("+00:00"))
        }
        other => *other == DataType::Date32,
    }
}

fn text(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}

/// `None` for a zone that is not IANA's, which may be days from UTC.
fn shift(zone: &Expr) -> Option<Option<Step>> {
    match text(zone)? {
        "UTC" => Some(None),
        name => (name.contains('/') && !name.contains(',')).then_some(Some(Step::Shift)),
    }
}

fn floor(unit: &str) -> Option<Step> {
    Some(match unit.to_ascii_lowercase().as_str() {
        "year" => Step::FloorMonths(12),
        "quarter" => Step::FloorMonths(3),
        "month" => Step::FloorMonths(1),
        "week" => Step::Floor(7 * DAY),
        "day" => Step::Floor(DAY),
        "hour" => Step::Floor(DAY / 24),
        "minute" => Step::Floor(DAY / 24 / 60),
        _ => return None,
    })
}
