//! A piece of SQL, with what is known of its value.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::scalar::ScalarValue;
use tributary_catalog::{Column, Semantics, Table};

#[derive(Clone, Debug)]
pub struct Term {
    /// Can stand as an operand with no more brackets.
    pub sql: String,
    pub data_type: DataType,
    pub semantics: Semantics,
    /// The engine's name for the type of `sql`, for a stored column or where `data_type` says less.
    pub native_type: Option<String>,
    /// Set for a literal.
    pub constant: Option<ScalarValue>,
    /// Set for a cast that loses nothing: the term before the cast.
    pub widened_from: Option<Box<Term>>,
    /// Set for a stored column: its table, and its position there.
    pub origin: Option<(Arc<Table>, usize)>,
    /// It does not outlast a subquery. So it may choose among exact forms, but it may decide
    /// whether there is one only within one expression.
    pub made_from: Option<Arc<MadeFrom>>,
}

/// What a term was computed from, where the engine can use that better than the term itself.
#[derive(Debug)]
pub enum MadeFrom {
    /// The term is a key that compares as this value does in the engine.
    SortKey(Term),
    /// The term is the array of a group's values. `filter` is the aggregate's clause, or empty.
    Group { value: Term, filter: String },
    /// The term is the array of the rows that this call returns, and has no SQL of its own.
    Rows { call: String, native_type: Option<String> },
    /// The term is this array without its NULLs.
    WithoutNulls(Term),
    /// The term is this duration as an interval.
    Duration(Term),
}

impl Term {
    pub fn stored(sql: String, data_type: &DataType, semantics: Semantics) -> Self {
        Self {
            sql,
            data_type: data_type.clone(),
            semantics,
            native_type: None,
            constant: None,
            widened_from: None,
            origin: None,
            made_from: None,
        }
    }

    /// Computed text inherits a collation from its operands, so it is assumed to compare loosely.
    pub fn computed(sql: String, data_type: &DataType) -> Self {
        let text = data_type.is_string();
        Self::stored(sql, data_type, if text { Semantics::LooselyEqual } else { Semantics::Exact })
    }

    pub fn constant(sql: String, value: ScalarValue) -> Self {
        let term = Self::stored(sql, &value.data_type(), Semantics::Exact);
        Self { constant: Some(value), ..term }
    }

    pub fn made_from(self, source: MadeFrom) -> Self {
        Self { made_from: Some(Arc::new(source)), ..self }
    }

    pub fn column(&self) -> Option<&Column> {
        let (table, position) = self.origin.as_ref()?;
        table.columns.get(*position)
    }

    /// The term before any casts that lose nothing.
    pub fn narrowest(&self) -> &Self {
        self.widened_from.as_deref().map_or(self, Self::narrowest)
    }

    pub fn as_text(&self) -> Option<&str> {
        self.constant.as_ref()?.try_as_str()?
    }

    pub fn as_integer(&self) -> Option<i64> {
        let value = self.constant.as_ref().filter(|value| value.data_type().is_integer())?;
        value.cast_to(&DataType::Int64).ok()?.try_into().ok()
    }

    /// Whether it is a literal by which no division can fail.
    pub fn is_safe_divisor(&self) -> bool {
        let number = self.constant.as_ref().and_then(|it| it.cast_to(&DataType::Float64).ok());
        matches!(number, Some(ScalarValue::Float64(Some(n))) if n.is_normal() && n != -1.0)
    }
}

/// Whether a cast keeps every value, and so their equality and order.
pub fn is_lossless(from: &DataType, to: &DataType) -> bool {
    use DataType::{Date32, Timestamp};
    if let (Some((from_digits, from_scale)), Some((to_digits, to_scale))) =
        (exact_digits(from), exact_digits(to))
    {
        let narrows_sign = to.is_unsigned_integer() && !from.is_unsigned_integer();
        let wider = to_digits > from_digits || (to_digits == from_digits && !to.is_integer());
        return wider && to_scale >= from_scale && !narrows_sign;
    }
    let fine = |unit: &TimeUnit| matches!(unit, TimeUnit::Microsecond | TimeUnit::Nanosecond);
    let utc = |zone: Option<&str>| matches!(zone, None | Some("+00:00" | "UTC"));
    match (from, to) {
        (Date32, Timestamp(_, zone)) => utc(zone.as_deref()),
        (Timestamp(TimeUnit::Microsecond, from_zone), Timestamp(unit, zone)) => {
            fine(unit) && utc(from_zone.as_deref()) && utc(zone.as_deref())
        }
        _ => from.is_string() && to.is_string(),
    }
}

/// The digits before and after the point that an exact numeric type can need.
fn exact_digits(data_type: &DataType) -> Option<(i16, i8)> {
    Some(match data_type {
        DataType::Int8 | DataType::UInt8 => (3, 0),
        DataType::Int16 | DataType::UInt16 => (5, 0),
        DataType::Int32 | DataType::UInt32 => (10, 0),
        DataType::Int64 => (19, 0),
        DataType::UInt64 => (20, 0),
        DataType::Decimal128(precision, scale) | DataType::Decimal256(precision, scale) => {
            (i16::from(*precision) - i16::from(*scale), *scale)
        }
        _ => return None,
    })
}
