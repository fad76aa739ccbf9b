//! Builds JSON from SQL values, and finishes the JSON aggregates.
//!
//! Each function writes `json` with PostgreSQL's spacing. Its `jsonb` form then parses that text.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use itertools::Itertools;

use super::canonical::{self, join};
use super::encode::{Encoded, is_composite};
use super::rows::{flags, write_rows};
use super::value::Json;
use super::{FORMS, JSON_TYPE, JSONB_TYPE, TEXTS};
use crate::array::{element_type, lists, positions};
use crate::call::Call;
use crate::function::Function;
use crate::parameter::{ANY, BOOLEAN, Parameter};

const ARRAY: Parameter = |it| element_type(it).map(|_| it.clone());
const ROW: Parameter = |it| (is_composite(it) && element_type(it).is_none()).then(|| it.clone());
/// An array of arrays of text.
const TEXT_PAIRS: Parameter = |it| {
    let pair = element_type(it).filter(|it| element_type(it).is_some())?;
    Some(DataType::new_list(TEXTS(pair)?, true))
};
/// An array of rows with two fields.
const ROW_PAIRS: Parameter =
    |it| matches!(element_type(it)?, DataType::Struct(of) if of.len() == 2).then(|| it.clone());

pub(super) fn functions() -> Vec<Function> {
    let json = || JSON_TYPE.data_type();
    let mut functions = vec![
        Function::new("array_to_json").overloads(1, &[ARRAY, BOOLEAN], json(), convert),
        Function::new("row_to_json").overloads(1, &[ROW, BOOLEAN], json(), convert),
    ];
    for (of, _) in FORMS {
        let named = |pattern: &str| Function::new(&pattern.replace('*', of.name));
        functions.extend([
            named("to_*").overload(&[ANY], of.data_type(), convert),
            named("*_build_array").overload(&[], of.data_type(), build_array).variadic(ANY),
            named("*_build_object").overload(&[], of.data_type(), build_object).variadic(ANY),
            named("*_object")
                .overload(&[TEXTS], of.data_type(), object_of_list)
                .overload(&[TEXT_PAIRS], of.data_type(), object_of_pairs)
                .overload(&[TEXTS, TEXTS], of.data_type(), object_of_lists),
            named("array_*_agg").overload(&[ARRAY], of.data_type(), aggregate),
            named("array_*_object_agg").overload(&[ROW_PAIRS], of.data_type(), object_aggregate),
        ]);
    }
    functions
}

/// Calls `write` to produce `json` for each of `rows`, and converts it to the call's return type.
fn built(
    call: &Call,
    rows: impl Iterator<Item = Option<usize>>,
    mut write: impl FnMut(usize, &mut String) -> Result<()>,
) -> Result<ArrayRef> {
    let (is_jsonb, mut json) = (JSONB_TYPE.is(call.return_type), String::new());
    write_rows(rows, |row, out| {
        if !is_jsonb {
            return write(row, out).map(|()| true);
        }
        json.clear();
        write(row, &mut json)?;
        canonical::write(Json::new(&json), out).map(|()| true)
    })
}

fn convert(call: &Call) -> Result<ArrayRef> {
    let (values, is_pretty) = (call.unexpanded(0)?, flags(call, 1, false)?);
    let compact = Encoded::new(&values)?;
    let pretty = is_pretty.has_true().then(|| Encoded::separated(&values, ",\n ")).transpose()?;
    built(call, call.complete_rows()?, |row, out| {
        pretty.as_ref().filter(|_| is_pretty.value(row)).unwrap_or(&compact).write(row, out)
    })
}

fn build_array(call: &Call) -> Result<ArrayRef> {
    let encoded = |position| Encoded::new(&call.unexpanded(position)?);
    let elements: Vec<_> = (0..call.arguments.len()).map(encoded).try_collect()?;
    built(call, (0..call.rows).map(Some), |row, out| {
        join(["[", ", ", "]"], &elements, out, |it, out| it.write(row, out))
    })
}

fn build_object(call: &Call) -> Result<ArrayRef> {
    if call.arguments.len() % 2 == 1 {
        return exec_err!("a JSON object is built of an even number of arguments: keys and values");
    }
    let mut members = Vec::new();
    for (key, value) in (0..call.arguments.len()).tuples() {
        let keys = Encoded::keys(&call.unexpanded(key)?)?;
        members.push(Members { keys, values: Encoded::new(&call.unexpanded(value)?)? });
    }
    built(call, (0..call.rows).map(Some), |row, out| {
        join(["{", ", ", "}"], &members, out, |it, out| it.write((row, row), out))
    })
}

struct Members {
    keys: Encoded,
    values: Encoded,
}

impl Members {
    fn new(keys: &ArrayRef, values: &ArrayRef) -> Result<Self> {
        Ok(Self { keys: Encoded::keys(keys)?, values: Encoded::new(values)? })
    }

    fn write(&self, (key, value): (usize, usize), out: &mut String) -> Result<()> {
        self.keys.write_key(key, out)?;
        out.push_str(" : ");
        self.values.write(value, out)
    }

    fn write_object(
        &self,
        at: impl Iterator<Item = (usize, usize)>,
        out: &mut String,
    ) -> Result<()> {
        join(["{", ", ", "}"], at, out, |at, out| self.write(at, out))
    }
}

/// Builds an object from one array, in which each key is followed by its value.
fn object_of_list(call: &Call) -> Result<ArrayRef> {
    let lists = lists(&call.array(0)?)?;
    let members = Members::new(lists.values(), lists.values())?;
    built(call, call.complete_rows()?, |row, out| match positions(&lists, row) {
        odd if odd.len() % 2 == 1 => exec_err!("the array of keys and values has an odd length"),
        even => members.write_object(even.tuples(), out),
    })
}

fn object_of_pairs(call: &Call) -> Result<ArrayRef> {
    let outer = lists(&call.array(0)?)?;
    let pairs = lists(outer.values())?;
    let members = Members::new(pairs.values(), pairs.values())?;
    built(call, call.complete_rows()?, |row, out| {
        let own = || positions(&outer, row).map(|at| positions(&pairs, at));
        if own().any(|it| it.len() != 2) {
            return exec_err!("the array of keys and values must have two columns");
        }
        members.write_object(own().flatten().tuples(), out)
    })
}

fn object_of_lists(call: &Call) -> Result<ArrayRef> {
    let (keys, values) = (lists(&call.array(0)?)?, lists(&call.array(1)?)?);
    let members = Members::new(keys.values(), values.values())?;
    built(call, call.complete_rows()?, |row, out| {
        let (keys, values) = (positions(&keys, row), positions(&values, row));
        if keys.len() != values.len() {
            return exec_err!("the arrays of keys and of values differ in length");
        }
        members.write_object(keys.zip(values), out)
    })
}

/// `json_agg`, given what `array_agg` has gathered.
fn aggregate(call: &Call) -> Result<ArrayRef> {
    let lists = lists(&call.array(0)?)?;
    let gathered = lists.values();
    let (elements, breaks_lines) = (Encoded::new(gathered)?, is_composite(gathered.data_type()));
    built(call, call.complete_rows()?, |row, out| {
        let own = positions(&lists, row);
        join(["[", ", ", "]"], own.clone(), out, |at, out| {
            if breaks_lines && at > own.start && gathered.is_valid(at) {
                out.push_str("\n ");
            }
            elements.write(at, out)
        })
    })
}

/// `json_object_agg`, given the pairs that `array_agg` has gathered.
fn object_aggregate(call: &Call) -> Result<ArrayRef> {
    let lists = lists(&call.array(0)?)?;
    let pairs = lists.values().as_struct();
    let members = Members::new(pairs.column(0), pairs.column(1))?;
    built(call, call.complete_rows()?, |row, out| {
        join(["{ ", ", ", " }"], positions(&lists, row), out, |at, out| {
            members.write((at, at), out)
        })
    })
}
