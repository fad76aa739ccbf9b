//! What PostgreSQL computes exactly as we do.
//!
//! Every expression written here has the PostgreSQL type that [`type_name`] gives for its Arrow
//! type, so the reader can decode a result from its Arrow schema alone.

mod aggregates;
mod arrays;
mod casts;
mod comparisons;
mod json;
mod keys;
mod literals;
mod numeric;
mod text;
mod time;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use datafusion::logical_expr::Operator;
use datafusion::scalar::ScalarValue;
use tributary_catalog::{Column, Semantics, Slicing};
use tributary_ir::sql::{
    AggregateCall, CollectingCall, Feature, LikePart, MadeFrom, ScalarCall, SqlDialect, Term,
    WindowSupport, quoted,
};
use tributary_ir::{Exact, Refusal};

/// Ends an output that the server may send as 16 bytes.
pub(crate) const UUID_OUTPUT: &str = "::uuid";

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

    /// A domain over an enum has none of its operators, and is declared by a name of its own.
    fn semantics(&self, stored: &Column) -> Semantics {
        let is_declared = |name: &str| {
            let Some(declared) = &stored.details.declared_type else { return true };
            let schema = declared.trim_end_matches('"').strip_suffix(name);
            schema
                .map(|it| it.trim_end_matches('"'))
                .is_some_and(|it| it.is_empty() || it.ends_with('.'))
        };
        let named = stored.named_type.as_ref();
        let is_enum = named.is_some_and(|it| it.labels.is_some() && is_declared(&it.name));
        match stored.semantics {
            Semantics::AsText if is_enum => Semantics::Labelled,
            other => other,
        }
    }

    fn supports(&self, _feature: Feature) -> bool {
        true
    }

    fn windows(&self) -> WindowSupport {
        WindowSupport::Full
    }

    fn literal(&self, value: &ScalarValue) -> Exact {
        literals::literal(value)
    }

    fn value(&self, term: &Term) -> Exact {
        let sql = &term.sql;
        match term.semantics {
            // The server compares arrays by their bounds too.
            _ if term.data_type.is_nested() => {
                Err(Refusal::inexact("this use of an array or a row"))
            }
            Semantics::Exact | Semantics::LocaleOrdered => Ok(sql.clone()),
            // The database's default collation is always deterministic: equal means equal bytes.
            Semantics::LooselyEqual | Semantics::AsText | Semantics::Labelled => {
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

    fn sorted(&self, term: &Term) -> Exact {
        match term.made_from.as_deref() {
            Some(MadeFrom::SortKey(native)) if term.semantics != Semantics::Opaque => {
                Ok(native.sql.clone())
            }
            _ if term.semantics == Semantics::Uuid => Ok(term.sql.clone()),
            _ => self.ordered(term),
        }
    }

    fn compared(&self, left: &Term, right: &Term) -> Exact<[String; 2]> {
        match comparisons::native_operands(left, right) {
            Some(operands) => Ok(operands),
            None => Ok([self.ordered(left)?, self.ordered(right)?]),
        }
    }

    /// A row's own test would look at its fields, so other types are tested as text.
    fn nullable(&self, term: &Term) -> Exact {
        let is_scalar = matches!(term.native_type.as_deref(), Some("json" | "jsonb" | "citext"));
        match term.data_type {
            DataType::List(_) => self.carries(term).map(|()| term.sql.clone()),
            _ if is_scalar && term.semantics == Semantics::AsText => Ok(term.sql.clone()),
            _ => self.grouped(term),
        }
    }

    /// The server sorts the values, which takes far longer in a locale's order.
    fn counted(&self, term: &Term) -> Exact {
        match term.semantics {
            Semantics::LocaleOrdered | Semantics::LooselyEqual => self.ordered(term),
            _ => self.grouped(term),
        }
    }

    fn carries(&self, term: &Term) -> Exact<()> {
        match term.data_type {
            DataType::List(_) => arrays::array(term).map(drop),
            _ => self.value(term).map(drop),
        }
    }

    fn keeps_type(&self, term: &Term) -> bool {
        term.semantics == Semantics::Uuid
    }

    fn grouped(&self, term: &Term) -> Exact {
        match term.semantics {
            Semantics::Padded | Semantics::Uuid | Semantics::Labelled => Ok(term.sql.clone()),
            _ => self.value(term),
        }
    }

    fn output(&self, term: &Term) -> String {
        match &term.data_type {
            DataType::List(item) if item.data_type().is_string() => format!("{}::text[]", term.sql),
            _ if term.semantics == Semantics::Uuid => format!("{}{UUID_OUTPUT}", term.sql),
            text if text.is_string() => format!("{}::text", term.sql),
            _ => term.sql.clone(),
        }
    }

    fn equals(&self, left: &Term, right: &[Term]) -> Exact {
        comparisons::equals(left, right)
    }

    fn as_indexed(&self, text: &Term) -> Option<String> {
        match text.semantics {
            Semantics::Exact | Semantics::LocaleOrdered if text.origin.is_some() => {
                Some(text.sql.clone())
            }
            _ => comparable(text).ok(),
        }
    }

    fn own_equals(&self, indexed: &str, equality: Option<&str>, all: &[String]) -> Option<String> {
        let array = literals::array_of(all.iter().map(|it| Some(it.as_str())));
        Some(match equality {
            Some(operator) => format!("({indexed} {operator} ANY ({array}))"),
            None => format!("({indexed} = ANY ({array}::text[]))"),
        })
    }

    fn own_like(&self, indexed: &str, pattern: &[LikePart], ignores_case: bool) -> Option<String> {
        let pattern = quoted(&LikePart::pattern(pattern, '\\'), '\'');
        Some(format!("({indexed} {} {pattern})", if ignores_case { "ILIKE" } else { "LIKE" }))
    }

    fn not_distinct(&self, left: &Term, right: &Term) -> Exact {
        let (a, b) = (comparable(left)?, comparable(right)?);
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
        casts::arrow_cast(term, to)
    }

    fn arithmetic(&self, op: Operator, left: &Term, right: &Term, returns: &DataType) -> Exact {
        use Operator::{Divide, Minus, Modulo, Multiply, Plus, StringConcat};
        let (a, b) = (self.value(left)?, self.value(right)?);
        if left.data_type.is_temporal() {
            return time::arithmetic(op, [(&a, &left.data_type), (&b, &right.data_type)], returns);
        }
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

    fn call(&self, call: &ScalarCall<'_>) -> Exact<Term> {
        let families = [casts::call, json::call, arrays::call, aggregates::ordered_set];
        if let Some(term) = families.into_iter().find_map(|it| it(call)) {
            return term;
        }
        if let Some(term) = time::keyed(call) {
            return term;
        }
        let sql = text::call(call).or_else(|| time::call(call)).or_else(|| numeric::call(call));
        sql.map(|it| call.result(it)).ok_or_else(|| call.refused())
    }

    fn elements(&self, list: &Term) -> Exact<(String, Option<String>)> {
        match list.made_from.as_deref() {
            Some(MadeFrom::Rows { call, native_type }) => Ok((call.clone(), native_type.clone())),
            _ => Ok((format!("unnest({})", arrays::array(list)?), None)),
        }
    }

    fn collect(&self, call: &CollectingCall<'_>) -> Exact<Term> {
        aggregates::collect(call)
    }

    fn aggregate(&self, call: &AggregateCall<'_>) -> Exact {
        aggregates::aggregate(call)
    }

    fn supports_min_max(&self, data_type: &DataType) -> bool {
        data_type.is_numeric() || data_type.is_temporal() || data_type.is_string()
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
        keys::query(term, keys)
    }

    fn key_predicate(&self, terms: &[Term], keys: &[ArrayRef]) -> Exact {
        keys::predicate(terms, keys)
    }
}

fn value(term: &Term) -> Exact {
    PostgresDialect.value(term)
}

/// The value, in a collation that agrees with that of any other comparable value.
fn comparable(term: &Term) -> Exact {
    let value = value(term)?;
    let collated =
        matches!(term.semantics, Semantics::LooselyEqual | Semantics::AsText | Semantics::Labelled);
    let needs_one = term.data_type.is_string() && term.constant.is_none() && !collated;
    Ok(if needs_one { format!("({value} COLLATE \"default\")") } else { value })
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
        DataType::Interval(IntervalUnit::MonthDayNano)
        | DataType::Duration(TimeUnit::Second | TimeUnit::Microsecond) => "interval",
        DataType::LargeBinary => "bytea",
        other => return Err(Refusal::inexact(format_args!("the type {other}"))),
    })
}
