//! The result types of functions.

use datafusion::sql::sqlparser::ast::{
    self, DateTimeField, FunctionArg, FunctionArgExpr, FunctionArguments, Value,
};
use itertools::Itertools;

use super::Declared;
use crate::bind::Binder;
use crate::sugar::function_name;

/// Each type, and the functions that always return it or an array of it.
const RESULTS: [(&str, &str); 9] = [
    (
        "int4",
        "array_length array_lower array_ndims array_position array_positions array_upper ascii \
         bit_length cardinality char_length character_length family generate_subscripts get_bit \
         get_byte grouping json_array_length jsonb_array_length length levenshtein masklen \
         min_scale ntile num_nonnulls num_nulls octet_length pg_backend_pid regexp_count \
         regexp_instr scale strpos width_bucket",
    ),
    ("int8", "bit_count count dense_rank rank regr_count row_number"),
    ("numeric", "div factorial to_number trim_scale"),
    (
        "float8",
        "acos acosd acosh asin asind asinh atan atan2 atan2d atand atanh cbrt corr cos cosd cosh \
         cot cotd covar_pop covar_samp cume_dist date_part degrees erf erfc percent_rank \
         percentile_cont pi radians random sin sind sinh tan tand tanh",
    ),
    (
        "text",
        "btrim concat concat_ws format initcap left lpad ltrim md5 repeat replace reverse right \
         rpad rtrim split_part string_agg to_char translate",
    ),
    ("name", "current_catalog current_database current_schema current_user session_user user"),
    ("date", "current_date make_date to_date"),
    ("regtype", "pg_typeof"),
    ("void", "pg_advisory_unlock_all"),
];

/// The result has the type of the first argument, or is an array or an element of it.
const KEEP_TYPE: &str = "abs any_value array_agg array_fill array_remove array_replace bit_and \
    bit_or bit_xor first_value last_value nth_value trim_array";
/// The result has the arguments' common type.
const COMMON_TYPE: &str =
    "array_append array_cat array_prepend coalesce gcd generate_series greatest lcm least mod";
const MEANS: &str = "avg stddev stddev_pop stddev_samp var_pop var_samp variance";

impl Binder<'_, '_> {
    pub(in crate::bind) fn declared_call(&self, call: &ast::Function) -> Option<Declared> {
        let name = function_name(call)?;
        let is_in = |names: &str| names.split(' ').any(|it| it == name);
        if let Some((result, _)) = RESULTS.iter().find(|(_, names)| is_in(names)) {
            return Some(Declared::named(result));
        }
        if let Some(own) = self.names.catalog_function(&name) {
            return Some(Declared::named(own.result));
        }
        let arguments = match &call.args {
            FunctionArguments::List(list) => list.args.iter().filter_map(plain).collect_vec(),
            FunctionArguments::Subquery(query) => return self.declared_subquery(query),
            FunctionArguments::None => return None,
        };
        let all = || arguments.iter().map(|it| self.declared(it));
        let first = || Some(all().next()??.unmodified());
        match (name.as_str(), arguments.as_slice()) {
            _ if is_in(KEEP_TYPE) => first(),
            _ if is_in(COMMON_TYPE) => Declared::common(all()),
            _ if is_in(MEANS) => {
                let of = first().filter(|it| it.rank().is_some())?;
                Some(Declared::named(if of.is_float() { "float8" } else { "numeric" }))
            }
            ("unnest", [_]) => first().map(Declared::of_element),
            ("min" | "max" | "nullif", _) => first().filter(|it| !it.is("varchar")),
            ("lag" | "lead", [value, _, default]) => {
                Declared::common([self.declared(value), self.declared(default)])
            }
            ("lag" | "lead", _) => first(),
            ("mode" | "percentile_disc", _) => {
                Some(self.declared(&call.within_group.first()?.expr)?.unmodified())
            }
            ("sum", _) => first().map(|of| match of.name.as_str() {
                "int2" | "int4" => Declared::named("int8"),
                "int8" => Declared::named("numeric"),
                _ => of,
            }),
            ("round" | "trunc", [_, places]) => {
                Some(Declared { places: literal_places(places), ..Declared::named("numeric") })
            }
            ("round" | "trunc" | "ceil" | "ceiling" | "floor" | "sign", _) => rounded(first()?),
            ("log", [_, _]) => Some(Declared::named("numeric")),
            ("exp" | "ln" | "log" | "log10" | "pow" | "power" | "sqrt", _) => {
                Declared::power(all().collect::<Option<Vec<_>>>()?)
            }
            _ => None,
        }
    }
}

fn plain(argument: &FunctionArg) -> Option<&ast::Expr> {
    match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(it)) => Some(it),
        _ => None,
    }
}

fn literal_places(written: &ast::Expr) -> Option<u8> {
    match written {
        ast::Expr::Value(literal) if let Value::Number(digits, _) = &literal.value => {
            digits.parse().ok()
        }
        ast::Expr::UnaryOp { op: ast::UnaryOperator::Minus, expr } => {
            literal_places(expr).map(|_| 0)
        }
        _ => None,
    }
}

/// A number that is rounded to a whole one.
pub(super) fn rounded(of: Declared) -> Option<Declared> {
    Some(match of.is("numeric") {
        true => Declared { places: Some(0), ..Declared::named("numeric") },
        false => of.rank().map(|_| Declared::named("float8"))?,
    })
}

pub(super) fn extracted(field: &DateTimeField, of: Option<Declared>) -> Declared {
    let field = field.to_string().to_lowercase();
    let places = match field.trim_matches('\'').trim_end_matches('s') {
        _ if of.is_some_and(|it| it.is("date")) => Some(0),
        "epoch" | "second" | "sec" => Some(6),
        "millisecond" | "msec" => Some(3),
        "julian" => None,
        _ => Some(0),
    };
    Declared { places, ..Declared::named("numeric") }
}
