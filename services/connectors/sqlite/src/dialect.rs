//! What SQLite computes exactly as we do.
//!
//! SQLite turns an integer that overflows into a float, divides by zero to NULL, and stores decimals
//! as floats. So integer results are guarded, and decimals are compared but never computed with.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Operator;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::Semantics;
use tributary_ir::sql::{
    AggregateCall, Feature, LikePart, SqlDialect, Term, WindowSupport, equals_any, plain_text,
    quoted, translated,
};
use tributary_ir::{Exact, Refusal};

/// Decimals of up to this many digits keep their order and equality as doubles.
const EXACT_IN_DOUBLE: usize = 15;

pub(crate) struct SqliteDialect;

impl SqlDialect for SqliteDialect {
    fn supports(&self, feature: Feature) -> bool {
        feature == Feature::Having
    }

    fn windows(&self) -> WindowSupport {
        WindowSupport::Ranking
    }

    /// SQLite's own `lower` and `upper` know only ASCII.
    fn as_indexed(&self, text: &Term) -> Option<String> {
        self.value(text).ok().map(|_| text.sql.clone()).filter(|_| text.origin.is_some())
    }

    fn own_equals(&self, indexed: &str, _: Option<&str>, texts: &[String]) -> Option<String> {
        Some(equals_any(indexed, &texts.iter().map(|it| quoted(it, '\'')).collect_vec()))
    }

    fn max_union_branches(&self) -> usize {
        500
    }

    fn literal(&self, value: &ScalarValue) -> Exact {
        let refused = || Refusal::inexact(format_args!("this {} literal", value.data_type()));
        let data_type = value.data_type();
        match value {
            _ if !is_stored_as_read(&data_type) => Err(refused()),
            _ if value.is_null() => Ok("NULL".to_owned()),
            ScalarValue::Boolean(Some(truth)) => Ok(u8::from(*truth).to_string()),
            ScalarValue::Decimal128(Some(digits), ..)
                if digits.unsigned_abs().to_string().trim_end_matches('0').len()
                    > EXACT_IN_DOUBLE =>
            {
                Err(refused())
            }
            // Only these are sure to be parsed back to the same double.
            ScalarValue::Float64(Some(number)) if !is_short(*number) => Err(refused()),
            _ if data_type.is_numeric() => Ok(format!("({})", plain_text(value)?)),
            _ => Ok(quoted(&plain_text(value)?, '\'')),
        }
    }

    fn value(&self, term: &Term) -> Exact {
        let sql = &term.sql;
        match (term.semantics, &term.data_type) {
            (Semantics::Exact, _) if term.constant.is_some() => Ok(sql.clone()),
            // One day can be stored in several spellings.
            (Semantics::Exact, DataType::Date32) => Ok(format!("date({sql})")),
            // The reader forgives the noise that float arithmetic leaves in a stored decimal.
            (Semantics::Exact, DataType::Decimal128(_, scale)) => {
                Ok(format!("round({sql}, {scale})"))
            }
            (Semantics::Exact, _) => Ok(sql.clone()),
            (Semantics::LooselyEqual, _) => Ok(format!("(CAST({sql} AS TEXT) COLLATE BINARY)")),
            (Semantics::Transcoded, _) => Err(Refusal::inexact("text that is not stored as UTF-8")),
            (_, data_type) => Err(Refusal::inexact(data_type)),
        }
    }

    fn not_distinct(&self, left: &Term, right: &Term) -> Exact {
        Ok(format!("({} IS {})", self.value(left)?, self.value(right)?))
    }

    fn compares_across(&self, from: &DataType, to: &DataType) -> bool {
        (from.is_integer() && to.is_integer()) || (from.is_decimal() && to.is_decimal())
    }

    fn cast(&self, term: &Term, to: &DataType) -> Exact {
        let (from, value) = (&term.data_type, self.value(term)?);
        match to {
            DataType::Int64 if from.is_signed_integer() || from == &DataType::Boolean => Ok(value),
            DataType::Float64 if from.is_signed_integer() => Ok(format!("CAST({value} AS REAL)")),
            _ if to.is_string() && from.is_signed_integer() => Ok(format!("CAST({value} AS TEXT)")),
            _ => Err(Refusal::inexact(format_args!("a cast from {from} to {to}"))),
        }
    }

    fn arithmetic(&self, op: Operator, left: &Term, right: &Term, returns: &DataType) -> Exact {
        use Operator::{Divide, Minus, Modulo, Multiply, Plus, StringConcat};
        let sql = format!("({} {op} {})", self.value(left)?, self.value(right)?);
        let integers = [&left.data_type, &right.data_type, returns] == [&DataType::Int64; 3];
        match op {
            Plus | Minus | Multiply if integers => Ok(format!("exact_integer{sql}")),
            Divide | Modulo if integers && right.is_safe_divisor() => Ok(sql),
            StringConcat if left.data_type.is_string() && right.data_type.is_string() => Ok(sql),
            _ => Err(Refusal::inexact(format_args!("{op} on {}", left.data_type))),
        }
    }

    /// SQLite's own `LIKE` ignores letter case, and `GLOB` does not.
    fn like(&self, text: &Term, pattern: &[LikePart]) -> Exact {
        let glob = |part: &LikePart| match part {
            LikePart::AnyRun => "*".to_owned(),
            LikePart::AnyOne => "?".to_owned(),
            LikePart::Character(special @ ('*' | '?' | '[')) => format!("[{special}]"),
            LikePart::Character(plain) => plain.to_string(),
        };
        Ok(format!(
            "({} GLOB {})",
            self.value(text)?,
            quoted(&pattern.iter().map(glob).join(""), '\'')
        ))
    }

    fn function(&self, name: &str, arguments: &[Term], returns: &DataType) -> Exact {
        let call = |function: &str| -> Exact {
            let values: Vec<String> = arguments.iter().map(|it| self.value(it)).try_collect()?;
            Ok(format!("{function}({})", values.join(", ")))
        };
        let at_least =
            |term: &Term, least| term.as_integer().is_some_and(|it| (least..1 << 30).contains(&it));
        let all_text = arguments.iter().all(|it| it.data_type.is_string());
        match (name, arguments) {
            ("coalesce", [_, _, ..]) | ("nullif", _) if !returns.is_floating() => call(name),
            ("abs", _) if returns == &DataType::Int64 => call(name),
            ("character_length", [text]) if text.data_type.is_string() => call("length"),
            ("substr", [text, from, length @ ..])
                if text.data_type.is_string()
                    && at_least(from, 1)
                    && length.iter().all(|it| at_least(it, 0)) =>
            {
                call(name)
            }
            ("btrim" | "ltrim" | "rtrim", [_] | [_, _]) if all_text => {
                call(name.trim_start_matches('b'))
            }
            ("strpos", [_, _]) if all_text => call("instr"),
            ("replace", [_, from, _])
                if all_text && from.as_text().is_some_and(|it| !it.is_empty()) =>
            {
                call(name)
            }
            ("left", [text, length]) if text.data_type.is_string() && at_least(length, 0) => {
                Ok(format!("substr({}, 1, {})", self.value(text)?, length.sql))
            }
            ("translate", [text, from, to])
                if let Some((from, to)) = from.as_text().zip(to.as_text()) =>
            {
                translated(self.value(text)?, from, to, |it| quoted(it, '\''))
                    .ok_or_else(|| Refusal::inexact(name))
            }
            ("date_part", [part, day]) if day.data_type == DataType::Date32 => {
                let field = match part.as_text().map(str::to_ascii_lowercase).as_deref() {
                    Some("month") => 'm',
                    Some("day") => 'd',
                    Some("dow") => 'w',
                    Some("doy") => 'j',
                    _ => return Err(Refusal::inexact("this part of a date")),
                };
                Ok(format!("CAST(strftime('%{field}', {}) AS INTEGER)", self.value(day)?))
            }
            _ => Err(Refusal::inexact(name)),
        }
    }

    fn aggregate(&self, call: &AggregateCall<'_>) -> Exact {
        let value = self.value(call.argument)?;
        match (call.name, &call.argument.data_type) {
            ("sum", DataType::Int64) => Ok(call.apply("sum", &value)),
            // Stored infinities of both signs would sum to NULL rather than NaN, so only floats
            // that were made from integers are averaged.
            ("avg", DataType::Float64) if value.starts_with("CAST(") => {
                Ok(call.apply("avg", &value))
            }
            _ => Err(call.refused()),
        }
    }
}

/// Whether a value that SQLite computes in this type is one that the reader takes.
fn is_stored_as_read(data_type: &DataType) -> bool {
    use DataType::{Boolean, Date32, Decimal128, Float64, Int32, Int64};
    matches!(data_type, Boolean | Date32 | Decimal128(..) | Float64 | Int32 | Int64)
        || data_type.is_string()
}

fn is_short(number: f64) -> bool {
    let ordinary = number == 0.0 || (1e-5..1e15).contains(&number.abs());
    let digits = format!("{:e}", number.abs());
    ordinary && digits.find('e').is_some_and(|mantissa| mantissa <= EXACT_IN_DOUBLE + 1)
}
