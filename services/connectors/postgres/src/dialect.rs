//! What PostgreSQL computes exactly as we do.
//!
//! Every expression written here has the PostgreSQL type that [`type_name`] gives for its Arrow
//! type, so the reader can decode a result from its Arrow schema alone.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::Operator;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::{Column, Semantics, Slicing};
use tributary_ir::sql::{
    AggregateCall, Feature, LikePart, SqlDialect, Term, equals_any, is_lossless, plain_text, quoted,
};
use tributary_ir::{Exact, Refusal};

use crate::numeric;

/// Up to this precision a decimal and its power of ten are both exact as doubles.
const EXACT_IN_DOUBLE: u8 = 15;

pub(crate) struct PostgresDialect;

impl SqlDialect for PostgresDialect {
    /// The cast of an `inet` to text adds a `/32` that PostgreSQL does not otherwise print.
    fn column(&self, name: String, stored: &Column) -> String {
        match stored.native_type.as_str() {
            "inet" => format!("abbrev({name})"),
            "_inet" => format!("{name}::text"),
            _ => name,
        }
    }

    fn supports(&self, _feature: Feature) -> bool {
        true
    }

    fn literal(&self, value: &ScalarValue) -> Exact {
        let name = match value.data_type() {
            // Such a literal is only ever compared. `plain_text` refuses one that is finer than a
            // microsecond.
            DataType::Timestamp(_, zone) => {
                type_name(&DataType::Timestamp(TimeUnit::Microsecond, zone))?
            }
            // This is a row number, which is signed in PostgreSQL.
            DataType::UInt64 if value.cast_to(&DataType::Int64).is_ok() => "int8",
            other => type_name(&other)?,
        };
        Ok(match value {
            _ if value.is_null() => format!("NULL::{name}"),
            ScalarValue::Int32(Some(number @ 0..)) => number.to_string(),
            _ => format!("{}::{name}", quoted(&plain_text(value)?, '\'')),
        })
    }

    fn value(&self, term: &Term) -> Exact {
        let sql = &term.sql;
        match term.semantics {
            Semantics::Exact | Semantics::LocaleOrdered => Ok(sql.clone()),
            // The database's default collation is always deterministic: equal means equal bytes.
            Semantics::LooselyEqual | Semantics::AsText => {
                Ok(format!("({sql}::text COLLATE \"default\")"))
            }
            Semantics::Padded | Semantics::Uuid => Ok(format!("{sql}::text")),
            Semantics::Transcoded => Err(Refusal::inexact("text that is not stored as UTF-8")),
            Semantics::Converted | Semantics::Opaque => {
                Err(Refusal::inexact(format_args!("{}", term.data_type)))
            }
        }
    }

    fn ordered(&self, term: &Term) -> Exact {
        let value = self.value(term)?;
        let needs_bytes = term.data_type.is_string() && term.semantics != Semantics::Exact;
        Ok(if needs_bytes { format!("({value} COLLATE \"C\")") } else { value })
    }

    fn grouped(&self, term: &Term) -> Exact {
        match term.semantics {
            Semantics::Padded | Semantics::Uuid => Ok(term.sql.clone()),
            _ => self.value(term),
        }
    }

    fn output(&self, term: &Term) -> String {
        match &term.data_type {
            DataType::List(item) if item.data_type().is_string() => format!("{}::text[]", term.sql),
            text if text.is_string() => format!("{}::text", term.sql),
            _ => term.sql.clone(),
        }
    }

    fn equals(&self, left: &Term, right: &[Term]) -> Exact {
        let native = |term: &Term| native_text(left.semantics, term.as_text()?);
        if let Some(constants) = right.iter().map(native).collect::<Option<Vec<_>>>() {
            return Ok(equals_any(&left.sql, &constants));
        }
        let both = |semantics| {
            left.semantics == semantics && right.iter().all(|it| it.semantics == semantics)
        };
        if both(Semantics::Uuid) {
            return Ok(equals_any(&left.sql, &right.iter().map(|it| it.sql.clone()).collect_vec()));
        }
        // Two columns of different collations cannot be compared until one is chosen.
        let constants = right.iter().all(|term| term.constant.is_some());
        let side = |term| if constants { self.value(term) } else { self.comparable(term) };
        let right: Vec<String> = right.iter().map(side).try_collect()?;
        Ok(equals_any(&side(left)?, &right))
    }

    fn not_distinct(&self, left: &Term, right: &Term) -> Exact {
        let (a, b) = (self.comparable(left)?, self.comparable(right)?);
        let may_join = left.constant.is_none() && right.constant.is_none();
        Ok(match type_name(&left.data_type) {
            // A join on this form can use a hash table, and arrays treat two NULL elements as
            // equal.
            Ok(name) if may_join && left.data_type == right.data_type => {
                format!("(ARRAY[{a}]::{name}[] = ARRAY[{b}]::{name}[])")
            }
            _ => format!("({a} IS NOT DISTINCT FROM {b})"),
        })
    }

    fn compares_across(&self, _from: &DataType, _to: &DataType) -> bool {
        true
    }

    fn cast(&self, term: &Term, to: &DataType) -> Exact {
        use DataType::{Boolean, Date32, Decimal128, Decimal256, Float32, Float64, Timestamp};
        let (from, value, name) = (&term.data_type, self.value(term)?, type_name(to)?);
        let whole = |it: &DataType| it.is_signed_integer();
        Ok(match (from, to) {
            (_, Decimal128(..) | Decimal256(..)) if from.is_decimal() && is_lossless(from, to) => {
                value
            }
            _ if is_lossless(from, to) => format!("{value}::{name}"),
            (_, Decimal128(precision, scale) | Decimal256(precision, scale))
                if from.is_decimal() || whole(from) =>
            {
                format!("{value}::numeric({precision},{scale})")
            }
            (_, Float32 | Float64) if whole(from) => format!("{value}::{name}"),
            _ if whole(from) && (whole(to) || to.is_string()) => format!("{value}::{name}"),
            // Arrow's cast truncates. SQL's cast rounds, and arrives here as the cast of a `round`.
            _ if whole(to) && (from.is_decimal() || from == &Float64) => {
                format!("trunc({value})::{name}")
            }
            (Decimal128(..=EXACT_IN_DOUBLE, 0..), Float64) | (Float32, Float64) => {
                format!("{value}::{name}")
            }
            // Arrow rounds twice: the digits to a double, then their quotient by the power of ten.
            (Decimal128(_, scale @ 0..=22), Float64) => {
                format!("(({value} * 1e{scale})::float8 / 1e{scale}::float8)")
            }
            (Boolean, _) if whole(to) => format!("{value}::int4::{name}"),
            (Timestamp(TimeUnit::Microsecond, _), Date32) => format!("{value}::date"),
            _ => return Err(Refusal::inexact(format_args!("a cast from {from} to {to}"))),
        })
    }

    fn arithmetic(&self, op: Operator, left: &Term, right: &Term, returns: &DataType) -> Exact {
        use Operator::{Divide, Minus, Modulo, Multiply, Plus, StringConcat};
        let (a, b) = (self.value(left)?, self.value(right)?);
        let all = |test: fn(&DataType) -> bool| {
            test(returns) && test(&left.data_type) && test(&right.data_type)
        };
        let exact = all(DataType::is_signed_integer) || all(DataType::is_decimal);
        let plain = match op {
            StringConcat => all(DataType::is_string),
            // PostgreSQL fails where a float divided by zero is infinite.
            Divide if all(DataType::is_floating) => right.is_safe_divisor(),
            Plus | Minus | Multiply => exact || all(DataType::is_floating),
            Divide => all(DataType::is_signed_integer),
            Modulo => exact,
            _ => false,
        };
        if !plain {
            return Err(Refusal::inexact(format_args!("{op} on {}", left.data_type)));
        }
        Ok(format!("({a} {op} {b})"))
    }

    fn like(&self, text: &Term, pattern: &[LikePart]) -> Exact {
        let pattern = quoted(&LikePart::pattern(pattern, '\\'), '\'');
        Ok(format!("({} LIKE {pattern})", self.value(text)?))
    }

    fn function(&self, name: &str, arguments: &[Term], returns: &DataType) -> Exact {
        let refused = || Refusal::inexact(format_args!("{name} with these arguments"));
        let call = |function: &str, arguments: &[Term]| -> Exact {
            let values: Vec<String> =
                arguments.iter().map(|it| self.comparable(it)).try_collect()?;
            Ok(format!("{function}({})", values.join(", ")))
        };
        let all_text = arguments.iter().all(|it| it.data_type.is_string());
        let at_least = |term: &Term, least: i64| {
            term.as_integer().filter(|it| (least..1 << 30).contains(it)).ok_or_else(refused)
        };
        match (name, arguments) {
            ("coalesce" | "nullif", _) if !returns.is_floating() => call(name, arguments),
            ("abs", [number]) if number.data_type.is_numeric() => call(name, arguments),
            ("round" | "ceil" | "floor", [number])
                if number.data_type.is_decimal() || number.data_type == DataType::Float64 =>
            {
                call(name, arguments)
            }
            ("character_length" | "concat" | "btrim" | "ltrim" | "rtrim" | "strpos", _)
                if all_text =>
            {
                call(name, arguments)
            }
            ("translate", [_, from, to])
                if all_text && from.constant.is_some() && to.constant.is_some() =>
            {
                call(name, arguments)
            }
            ("substr", [text, from]) if text.data_type.is_string() => {
                Ok(format!("substr({}, {})", self.value(text)?, at_least(from, 1)?))
            }
            ("substr", [text, from, length]) if text.data_type.is_string() => {
                let (from, length) = (at_least(from, 1)?, at_least(length, 0)?);
                Ok(format!("substr({}, {from}, {length})", self.value(text)?))
            }
            ("left" | "right", [text, length]) if text.data_type.is_string() => {
                Ok(format!("\"{name}\"({}, {})", self.value(text)?, at_least(length, 0)?))
            }
            ("date_part", [part, time]) if returns == &DataType::Int32 => {
                self.date_part(&part.as_text().ok_or_else(refused)?.to_lowercase(), time)
            }
            _ => numeric::function(name, arguments, returns).ok_or_else(|| Refusal::inexact(name)),
        }
    }

    fn aggregate(&self, call: &AggregateCall<'_>) -> Exact {
        let argument = call.argument;
        let narrow = argument.narrowest();
        // PostgreSQL sums narrow integers without `numeric`, which is much faster.
        let summand = if call.returns.is_integer() { narrow } else { argument };
        let sum = || Ok(call.apply("sum", &self.value(summand)?));
        let count = || Ok(format!("nullif({}, 0)", call.apply("count", &self.value(argument)?)));
        match (call.name, call.returns) {
            ("sum", DataType::Int64) => Ok(format!("({})::int8", sum()?)),
            ("sum", it) if it.is_decimal() || it == &DataType::Float64 => sum(),
            ("avg", DataType::Float64) if argument.data_type == DataType::Float64 => {
                Ok(format!("({} / {})", sum()?, count()?))
            }
            ("bool_and" | "bool_or", _) => Ok(call.apply(call.name, &self.value(argument)?)),
            _ => Err(call.refused()),
        }
    }

    fn supports_min_max(&self, data_type: &DataType) -> bool {
        let ordered = data_type.is_integer() || data_type.is_decimal() || data_type.is_temporal();
        ordered || data_type.is_string()
    }

    fn slice_address(&self, _slicing: &Slicing, page: i64) -> String {
        format!("'({page},0)'::tid")
    }

    fn slices_need_snapshot(&self) -> bool {
        true
    }

    fn limits_groups(&self) -> bool {
        true
    }

    fn key_query(&self, term: &Term, keys: &ArrayRef) -> Exact {
        match self.key_sides(term, keys)? {
            (column, array) if column == term.sql => Ok(format!("SELECT unnest({array})")),
            _ => Err(Refusal::inexact("a key that the column cannot hold")),
        }
    }

    /// `COPY` takes no bind parameters, so the keys are written as array literals.
    fn key_predicate(&self, terms: &[Term], keys: &[ArrayRef]) -> Exact {
        let sides: Vec<(String, String)> =
            terms.iter().zip(keys).map(|(term, keys)| self.key_sides(term, keys)).try_collect()?;
        if let [(column, array)] = sides.as_slice() {
            return Ok(format!("({column} = ANY ({array}))"));
        }
        let columns = sides.iter().map(|(column, _)| column).join(", ");
        let arrays = sides.iter().map(|(_, array)| format!("unnest({array})")).join(", ");
        Ok(format!("(({columns}) IN (SELECT {arrays}))"))
    }
}

impl PostgresDialect {
    /// The value, in a collation that agrees with that of any other comparable value.
    fn comparable(&self, term: &Term) -> Exact {
        let value = self.value(term)?;
        let collated = matches!(term.semantics, Semantics::LooselyEqual | Semantics::AsText);
        let needs_one = term.data_type.is_string() && term.constant.is_none() && !collated;
        Ok(if needs_one { format!("({value} COLLATE \"default\")") } else { value })
    }

    fn date_part(&self, part: &str, time: &Term) -> Exact {
        let value = self.value(time)?;
        let of = |part: &str| format!("date_part('{part}', {value})::int4");
        match (part, &time.data_type) {
            (
                "year" | "quarter" | "month" | "day" | "dow" | "doy",
                DataType::Date32 | DataType::Timestamp(..),
            )
            | ("hour" | "minute", DataType::Timestamp(..)) => Ok(of(part)),
            _ => Err(Refusal::inexact(format_args!("date_part of {}", time.data_type))),
        }
    }

    /// The expression to compare, and the array literal of keys to compare it with.
    fn key_sides(&self, term: &Term, keys: &ArrayRef) -> Exact<(String, String)> {
        // Integers are the common case, and there can be a million of them.
        if term.data_type.is_integer() {
            let numbers = cast(keys, &DataType::Utf8).map_err(Refusal::inexact)?;
            let list = numbers.as_string::<i32>().iter().flatten().join(",");
            return Ok((
                self.value(term)?,
                format!("'{{{list}}}'::{}[]", type_name(&term.data_type)?),
            ));
        }
        let text =
            |row| plain_text(&ScalarValue::try_from_array(keys, row).map_err(Refusal::inexact)?);
        let texts: Vec<String> = (0..keys.len()).map(text).try_collect()?;
        let native = texts.iter().all(|key| native_text(term.semantics, key).is_some());
        let (column, name) = match term.semantics {
            Semantics::Uuid if native => (term.sql.clone(), "uuid"),
            Semantics::Padded if native => (term.sql.clone(), "bpchar"),
            _ => (self.value(term)?, type_name(&term.data_type)?),
        };
        let element =
            |key: &String| format!("\"{}\"", key.replace('\\', "\\\\").replace('"', "\\\""));
        let array = format!("{{{}}}", texts.iter().map(element).join(","));
        Ok((column, format!("{}::{name}[]", quoted(&array, '\''))))
    }
}

/// Text as a literal of a column's own type, where comparing the two is exact. Unlike a comparison
/// of the column cast to text, that can use an index.
fn native_text(semantics: Semantics, text: &str) -> Option<String> {
    let uuid_character = |(at, byte): (usize, u8)| match at {
        8 | 13 | 18 | 23 => byte == b'-',
        _ => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
    };
    let name = match semantics {
        Semantics::Padded if !text.ends_with(' ') => "bpchar",
        Semantics::Uuid if text.len() == 36 && text.bytes().enumerate().all(uuid_character) => {
            "uuid"
        }
        _ => return None,
    };
    Some(format!("{}::{name}", quoted(text, '\'')))
}

pub(crate) fn type_name(data_type: &DataType) -> Exact<&'static str> {
    Ok(match data_type {
        DataType::Boolean => "bool",
        DataType::Int16 => "int2",
        DataType::Int32 => "int4",
        DataType::Int64 => "int8",
        DataType::Float32 => "float4",
        DataType::Float64 => "float8",
        DataType::Decimal128(..) | DataType::Decimal256(..) => "numeric",
        DataType::Utf8 | DataType::Utf8View | DataType::LargeUtf8 => "text",
        DataType::Date32 => "date",
        DataType::Time64(TimeUnit::Microsecond) => "time",
        DataType::Timestamp(TimeUnit::Microsecond, None) => "timestamp",
        DataType::Timestamp(TimeUnit::Microsecond, Some(zone)) if zone.as_ref() == "+00:00" => {
            "timestamptz"
        }
        other => return Err(Refusal::inexact(format_args!("the type {other}"))),
    })
}
