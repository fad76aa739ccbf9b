//! The six built-in types of range, with their constructors, operators and functions.

mod literal;
mod point;
mod value;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, StringArray};
use datafusion::arrow::datatypes::DataType::{self, Boolean};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::{Result, exec_err, internal_datafusion_err};
use point::{Point, Subtype};
use value::{Bound, Range, at_most};

use super::Values;
use crate::call::Call;
use crate::cast::strictly;
use crate::function::{Function, Kernel, Returns};
use crate::parameter::{ANY, Parameter, TEXT};
use crate::print::print;
use crate::text_type::{Definition, Family, Order, WriteKey};
use crate::time::Clock;

pub(super) const FAMILY: Family = Family {
    types: &[
        &define::<0>(),
        &define::<1>(),
        &define::<2>(),
        &define::<3>(),
        &define::<4>(),
        &define::<5>(),
    ],
    functions,
    overloads: &[
        ("@>", "range_contains"),
        ("<@", "range_contained_by"),
        ("&&", "range_overlaps"),
        ("<<", "range_before"),
        (">>", "range_after"),
        ("&<", "range_overleft"),
        ("&>", "range_overright"),
        ("-|-", "range_adjacent"),
        ("+", "range_union"),
        ("*", "range_intersect"),
        ("-", "range_minus"),
        ("lower", "range_lower"),
        ("upper", "range_upper"),
    ],
};

/// The range type of `Subtype::ALL[N]`.
const fn define<const N: usize>() -> Definition {
    let key: WriteKey =
        |text, key| literal::read(Subtype::ALL[N], text).map(|it| it.write_key(key));
    Definition {
        name: Subtype::ALL[N].range_name(),
        parse: |text, value| {
            let of = Subtype::ALL[N];
            literal::print(of, &literal::read(of, text)?).map(|it| value.push_str(&it))
        },
        order: match Subtype::ALL[N] {
            Subtype::Numeric => Order::ComparedBy(key),
            _ => Order::SortedBy(key),
        },
    }
}

const RANGE: Parameter = |it| subtype(it).map(|_| it.clone());

fn subtype(range: &DataType) -> Option<Subtype> {
    Subtype::ALL.into_iter().zip(FAMILY.types).find_map(|(of, it)| it.is(range).then_some(of))
}

/// Beside a range, text and NULL are ranges of its type.
fn two_ranges(types: Vec<DataType>) -> Option<Vec<DataType>> {
    let range = types.iter().find_map(RANGE)?;
    types.iter().all(|it| *it == range || TEXT(it).is_some()).then(|| vec![range; 2])
}

/// The type that an argument is cast to, if it can be a point of this subtype.
fn point_type(of: Subtype, given: &DataType) -> Option<DataType> {
    use DataType::{Date32, Date64, Timestamp};
    match (of, given) {
        _ if let Some(text) = TEXT(given) => Some(text),
        (Subtype::Int4 | Subtype::Int8, _) if given.is_integer() => Some(DataType::Int64),
        (Subtype::Numeric, _) if given.is_integer() || given.is_decimal() => Some(given.clone()),
        (Subtype::Date, Date32 | Date64)
        | (Subtype::Timestamp, Date32 | Date64 | Timestamp(_, None))
        | (Subtype::Timestamptz, Date32 | Date64 | Timestamp(..)) => Some(of.data_type()),
        _ => None,
    }
}

/// The argument at `RANGE_AT` is a range, and the other one is a point.
fn range_and_point<const RANGE_AT: usize>(mut types: Vec<DataType>) -> Option<Vec<DataType>> {
    types[1 - RANGE_AT] = point_type(subtype(&types[RANGE_AT])?, &types[1 - RANGE_AT])?;
    Some(types)
}

fn constructor<const N: usize>() -> Function {
    let point: Parameter = |it| point_type(Subtype::ALL[N], it);
    let range = FAMILY.types[N];
    Function::new(range.name).overloads(2, &[point, point, TEXT], range.data_type(), construct)
}

fn functions() -> Vec<Function> {
    let binary = |name, returns: Returns, kernel: Kernel| {
        Function::new(name).overload(&[ANY, ANY], returns, kernel).unified_by(two_ranges)
    };
    let relation = |name, kernel: Kernel| binary(name, Boolean.into(), kernel);
    let operation = |name, kernel: Kernel| binary(name, Returns::Of(|it| it[0].clone()), kernel);
    let property = |name, kernel: Kernel| Function::new(name).overload(&[RANGE], Boolean, kernel);
    let bound = |name, kernel: Kernel| {
        let returns = Returns::Of(|it| subtype(&it[0]).map_or(DataType::Null, Subtype::data_type));
        Function::new(name).overload(&[RANGE], returns, kernel)
    };
    vec![
        constructor::<0>(),
        constructor::<1>(),
        constructor::<2>(),
        constructor::<3>(),
        constructor::<4>(),
        constructor::<5>(),
        relation("range_contains", |it| test(it, Range::contains))
            .overload(&[ANY, ANY], Boolean, |it| holds(it, 0))
            .unified_by(range_and_point::<0>),
        relation("range_contained_by", |it| test(it, |a, b| b.contains(a)))
            .overload(&[ANY, ANY], Boolean, |it| holds(it, 1))
            .unified_by(range_and_point::<1>),
        relation("range_overlaps", |it| test(it, Range::overlaps)),
        relation("range_before", |it| test(it, Range::is_before)),
        relation("range_after", |it| test(it, |a, b| b.is_before(a))),
        relation("range_overleft", |it| test(it, |a, b| at_most(a.upper(), b.upper()))),
        relation("range_overright", |it| test(it, |a, b| at_most(b.lower(), a.lower()))),
        relation("range_adjacent", |it| test(it, Range::is_adjacent)),
        operation("range_union", |it| combine(it, Range::union)),
        operation("range_intersect", |it| combine(it, |a, b| Ok(a.intersection(b)))),
        operation("range_minus", |it| combine(it, Range::difference)),
        operation("range_merge", |it| combine(it, |a, b| Ok(a.merge(b)))),
        property("isempty", |it| has(it, |it| it.0.is_none())),
        property("lower_inc", |it| has(it, |it| it.lower().is_some_and(Bound::is_inclusive))),
        property("upper_inc", |it| has(it, |it| it.upper().is_some_and(Bound::is_inclusive))),
        property("lower_inf", |it| has(it, |it| it.lower() == Some(&Bound::BelowAll))),
        property("upper_inf", |it| has(it, |it| it.upper() == Some(&Bound::AboveAll))),
        Function::new("range_cast").overload(
            &[ANY, ANY, TEXT],
            Returns::Of(|it| it[1].clone()),
            cast_in_zone,
        ),
        bound("range_lower", |it| bounds(it, Range::lower)),
        bound("range_upper", |it| bounds(it, Range::upper)),
    ]
}

fn subtype_of(range: &DataType) -> Result<Subtype> {
    subtype(range).ok_or_else(|| internal_datafusion_err!("{range} is not a range"))
}

fn ranges(call: &Call, position: usize) -> Result<(Subtype, Values<Range>)> {
    let of = subtype_of(&call.arguments[position].data_type())?;
    Ok((of, Values::read(call, position, |it| literal::read(of, it))?))
}

fn points(call: &Call, position: usize, of: Subtype) -> Result<Values<Point>> {
    let values = call.unexpanded(position)?;
    let points: Result<_> = if of == Subtype::Numeric || values.data_type().is_string() {
        print(&values)?.iter().map(|it| it.map(|it| of.read(it, &Clock::UTC)).transpose()).collect()
    } else {
        let numbers = strictly(&values, &DataType::Int64)?;
        let numbers = numbers.as_primitive::<Int64Type>().iter();
        numbers.map(|it| it.map(|it| of.whole(it)).transpose()).collect()
    };
    points.map(Values)
}

/// A NULL bound leaves that side unbounded.
fn construct(call: &Call) -> Result<ArrayRef> {
    let of = subtype_of(call.return_type)?;
    let (lowers, uppers, brackets) =
        (points(call, 0, of)?, points(call, 1, of)?, call.texts_or(2, "[)")?);
    call.write_some_rows((0..call.rows).map(Some), |row, output| {
        let Some(brackets @ ("[)" | "[]" | "()" | "(]")) = brackets.get(row) else {
            return exec_err!("the brackets of a range must be '[)', '[]', '()' or '(]'");
        };
        let lower = Bound::lower(lowers.get(row).cloned(), brackets.starts_with('['));
        let upper = Bound::upper(uppers.get(row).cloned(), brackets.ends_with(']'));
        output.push(&literal::print(of, &Range::new(of, lower, upper)?)?)
    })
}

/// `range_cast(value, NULL::type, zone)`, between text and a `tstzrange`, which travels in UTC.
fn cast_in_zone(call: &Call) -> Result<ArrayRef> {
    let (texts, zone) = (call.texts(0)?, Clock::in_zone(call.texts(2)?.at(0))?);
    let clock = if call.return_type.is_string() { &zone } else { &Clock::UTC };
    let rows = (0..call.rows).map(|row| texts.get(row).map(|_| row));
    call.write_some_rows(rows, |row, output| {
        let range = literal::read_by(&zone, Subtype::Timestamptz, texts.at(row))?;
        output.push(&literal::print_by(clock, Subtype::Timestamptz, &range)?)
    })
}

fn has(call: &Call, property: fn(&Range) -> bool) -> Result<ArrayRef> {
    let (_, ranges) = ranges(call, 0)?;
    call.map_rows::<BooleanArray, _>(|row| Ok(ranges.get(row).map(property)))
}

fn test(call: &Call, relation: fn(&Range, &Range) -> bool) -> Result<ArrayRef> {
    let ((_, a), (_, b)) = (ranges(call, 0)?, ranges(call, 1)?);
    call.map_rows::<BooleanArray, _>(|row| {
        Ok(a.get(row).zip(b.get(row)).map(|(a, b)| relation(a, b)))
    })
}

fn holds(call: &Call, range_at: usize) -> Result<ArrayRef> {
    let (of, ranges) = ranges(call, range_at)?;
    let points = points(call, 1 - range_at, of)?;
    call.map_rows::<BooleanArray, _>(|row| {
        Ok(ranges.get(row).zip(points.get(row)).map(|(range, point)| range.holds(point)))
    })
}

fn combine(call: &Call, operation: fn(&Range, &Range) -> Result<Range>) -> Result<ArrayRef> {
    let ((of, a), (_, b)) = (ranges(call, 0)?, ranges(call, 1)?);
    call.write_rows(|row, output| match a.get(row).zip(b.get(row)) {
        Some((a, b)) => output.push(&literal::print(of, &operation(a, b)?)?),
        None => Ok(()),
    })
}

fn bounds(call: &Call, side: fn(&Range) -> Option<&Bound>) -> Result<ArrayRef> {
    let (of, ranges) = ranges(call, 0)?;
    let points = (0..call.rows).map(|row| side(ranges.get(row)?)?.point());
    if of == Subtype::Numeric {
        let texts = points.map(|it| it.map(|it| of.print(it, &Clock::UTC)).transpose());
        return Ok(Arc::new(texts.collect::<Result<StringArray>>()?));
    }
    let numbers = points.map(|point| match point {
        Some(Point::Whole(number)) => Ok(Some(*number)),
        Some(_) => {
            exec_err!("an infinite bound of a range is out of range; compare the range instead")
        }
        None => Ok(None),
    });
    Ok(Arc::new(numbers.collect::<Result<Int64Array>>()?))
}
