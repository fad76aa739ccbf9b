//! `inet` and `cidr`, with their operators and functions.

mod address;

use std::sync::Arc;

use address::Address;
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int32Array, Int64Array, StringArray,
};
use datafusion::arrow::datatypes::DataType::{self, Boolean, Int32, Int64, Utf8};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};

use super::Values;
use crate::array::{element_type, lists, with_elements};
use crate::call::Call;
use crate::function::{Function, Kernel, Returns};
use crate::parameter::{INTEGER, Parameter};
use crate::text_type::{Definition, Family, Order, TextType, plain};

pub(super) const FAMILY: Family = Family {
    types: &[&INET_TYPE, &CIDR_TYPE],
    functions,
    overloads: &[
        ("<<", "network_sub"),
        ("<<=", "network_subeq"),
        (">>", "network_sup"),
        (">>=", "network_supeq"),
        ("&&", "network_overlap"),
        ("~", "inetnot"),
        ("&", "inetand"),
        ("|", "inetor"),
        ("+", "inetpl"),
        ("-", "inetmi"),
        ("::", "network_cast"),
    ],
};

const ORDER: Order = Order::SortedBy(|text, key| Address::inet(text).map(|it| it.write_key(key)));

const INET_TYPE: Definition = Definition {
    name: "inet",
    parse: |text, value| Address::inet(text).map(|it| value.push_str(&it.short())),
    order: ORDER,
};

const CIDR_TYPE: Definition = Definition {
    name: "cidr",
    parse: |text, value| Address::cidr(text).map(|it| value.push_str(&it.with_prefix())),
    order: ORDER,
};

const CIDR: Parameter = |it| CIDR_TYPE.is(it).then(|| it.clone());
const EITHER: Parameter = |it| (INET_TYPE.is(it) || CIDR_TYPE.is(it)).then(|| it.clone());
const ADDRESS: Parameter = |it| EITHER(it).or_else(|| INET_TYPE.or_text(it));
const TARGET: Parameter = |it| {
    let is_citext = TextType::of(it).is_some_and(|it| it.name() == "citext");
    EITHER(it).or_else(|| (it.is_string() || is_citext).then(|| it.clone()))
};

fn functions() -> Vec<Function> {
    let (inet, cidr) = (|| INET_TYPE.data_type(), || CIDR_TYPE.data_type());
    let unary = |name, returns: DataType, kernel: Kernel| {
        Function::new(name).overload(&[ADDRESS], returns, kernel)
    };
    let binary = |name, returns: DataType, kernel: Kernel| {
        Function::new(name).overload(&[ADDRESS, ADDRESS], returns, kernel)
    };
    vec![
        binary("network_sub", Boolean, |it| test(it, |a, b| b.contains(a) && a.prefix > b.prefix)),
        binary("network_subeq", Boolean, |it| test(it, |a, b| b.contains(a))),
        binary("network_sup", Boolean, |it| test(it, |a, b| a.contains(b) && a.prefix < b.prefix)),
        binary("network_supeq", Boolean, |it| test(it, Address::contains)),
        binary("network_overlap", Boolean, |it| test(it, |a, b| a.contains(b) || b.contains(a))),
        binary("inet_same_family", Boolean, |it| test(it, |a, b| a.width == b.width)),
        binary("inetand", inet(), |it| bitwise(it, |a, b| a & b)),
        binary("inetor", inet(), |it| bitwise(it, |a, b| a | b)),
        binary("inet_merge", cidr(), merge),
        unary("inetnot", inet(), |it| {
            text(it, |it| Address { bits: it.bits ^ it.all_bits(), ..it }.short())
        }),
        unary("broadcast", inet(), |it| {
            text(it, |it| Address { bits: it.bits | it.host_mask(), ..it }.short())
        }),
        unary("hostmask", inet(), |it| {
            text(it, |it| Address { bits: it.host_mask(), ..it }.host())
        }),
        unary("netmask", inet(), |it| {
            text(it, |it| Address { bits: it.all_bits(), ..it }.network().host())
        }),
        unary("network", cidr(), |it| text(it, |it| it.network().with_prefix())),
        unary("host", Utf8, |it| text(it, Address::host)),
        unary("family", Int32, |it| {
            each::<Int32Array, _>(it, |it, _| Ok(if it.width == 32 { 4 } else { 6 }))
        }),
        unary("masklen", Int32, |it| each::<Int32Array, _>(it, |it, _| Ok(it.prefix as i32))),
        Function::new("abbrev")
            .overload(&[CIDR], Utf8, |it| each::<StringArray, _>(it, |it, _| it.abbreviated()))
            .overload(&[ADDRESS], Utf8, |it| text(it, Address::short)),
        Function::new("set_masklen").overload(
            &[ADDRESS, INTEGER],
            Returns::Of(|it| it[0].clone()),
            set_masklen,
        ),
        Function::new("inetpl")
            .overload(&[ADDRESS, INTEGER], inet(), |it| moved(it, 0, 1))
            .overload(&[INTEGER, ADDRESS], inet(), |it| moved(it, 1, 1)),
        Function::new("inetmi")
            .overload(&[ADDRESS, INTEGER], inet(), |it| moved(it, 0, -1))
            .overload(&[ADDRESS, ADDRESS], Int64, distance),
        casting(),
    ]
}

fn casting() -> Function {
    const ARRAY: Parameter = |it| EITHER(element_type(it)?).map(|_| it.clone());
    const TARGET_ARRAY: Parameter = |it| TARGET(element_type(it)?).map(|_| it.clone());
    let wanted = || Returns::Of(|it| it[1].clone());
    let kernel: Kernel = |call| converted(&plain(&call.array(0)?)?, call.return_type);
    Function::new("network_cast").overload(&[EITHER, TARGET], wanted(), kernel).overload(
        &[ARRAY, TARGET_ARRAY],
        wanted(),
        kernel,
    )
}

fn converted(values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if let Some(element) = element_type(to) {
        let lists = lists(values)?;
        return with_elements(&lists, converted(lists.values(), element)?);
    }
    let print = printer(to);
    let texts = values.as_string::<i32>().iter();
    let texts = texts.map(|it| it.map(|it| Address::inet(it).map(print)).transpose());
    Ok(Arc::new(texts.collect::<Result<StringArray>>()?))
}

fn printer(of: &DataType) -> fn(Address) -> String {
    match TextType::of(of).map(TextType::name) {
        Some("inet") => Address::short,
        Some("cidr") => |it| it.network().with_prefix(),
        _ => Address::with_prefix,
    }
}

/// Computes a value from the first argument and the row's number.
fn each<A, T>(call: &Call, compute: impl Fn(Address, usize) -> Result<T>) -> Result<ArrayRef>
where
    A: Array + FromIterator<Option<T>> + 'static,
{
    let addresses = Values::read(call, 0, Address::inet)?;
    call.map_rows::<A, T>(|row| addresses.get(row).map(|it| compute(*it, row)).transpose())
}

fn each_pair<A, T>(call: &Call, compute: impl Fn(Address, Address) -> Result<T>) -> Result<ArrayRef>
where
    A: Array + FromIterator<Option<T>> + 'static,
{
    let (a, b) = (Values::read(call, 0, Address::inet)?, Values::read(call, 1, Address::inet)?);
    call.map_rows::<A, T>(|row| {
        a.get(row).zip(b.get(row)).map(|(a, b)| compute(*a, *b)).transpose()
    })
}

fn text(call: &Call, print: fn(Address) -> String) -> Result<ArrayRef> {
    each::<StringArray, _>(call, |it, _| Ok(print(it)))
}

fn test(call: &Call, holds: fn(Address, Address) -> bool) -> Result<ArrayRef> {
    each_pair::<BooleanArray, _>(call, |a, b| Ok(holds(a, b)))
}

/// The addresses' common prefix length. Fails if one is IPv4 and the other IPv6.
fn of_one_family(a: Address, b: Address) -> Result<u32> {
    let mixed = || exec_datafusion_err!("an IPv4 and an IPv6 address cannot be combined");
    a.common_prefix(b).ok_or_else(mixed)
}

fn out_of_range() -> DataFusionError {
    exec_datafusion_err!("the result of arithmetic on addresses is out of range")
}

fn bitwise(call: &Call, combine: fn(u128, u128) -> u128) -> Result<ArrayRef> {
    each_pair::<StringArray, _>(call, |a, b| {
        of_one_family(a, b)?;
        Ok(Address { bits: combine(a.bits, b.bits), prefix: a.prefix.max(b.prefix), ..a }.short())
    })
}

fn merge(call: &Call) -> Result<ArrayRef> {
    each_pair::<StringArray, _>(call, |a, b| {
        Ok(Address { prefix: of_one_family(a, b)?, ..a }.network().with_prefix())
    })
}

/// A length of -1 stands for the whole address.
fn set_masklen(call: &Call) -> Result<ArrayRef> {
    let (lengths, print) = (call.integers(1)?, printer(call.return_type));
    each::<StringArray, _>(call, |it, row| match lengths.at(row) {
        -1 => Ok(print(Address { prefix: it.width, ..it })),
        length @ 0.. if length <= it.width.into() => {
            Ok(print(Address { prefix: length as u32, ..it }))
        }
        length => exec_err!("the mask length {length} is out of range"),
    })
}

/// The argument at `position` is the address, and the other one says how far to move it.
fn moved(call: &Call, position: usize, sign: i128) -> Result<ArrayRef> {
    let addresses = Values::read(call, position, Address::inet)?;
    let steps = call.integers(1 - position)?;
    call.map_rows::<StringArray, _>(|row| {
        let Some(&from) = addresses.get(row) else { return Ok(None) };
        let bits = from.bits.checked_add_signed(sign * i128::from(steps.at(row)));
        let bits = bits.filter(|it| *it <= from.all_bits()).ok_or_else(out_of_range)?;
        Ok(Some(Address { bits, ..from }.short()))
    })
}

/// IPv6 addresses wrap around, so the first is one past the last.
fn distance(call: &Call) -> Result<ArrayRef> {
    each_pair::<Int64Array, _>(call, |a, b| {
        of_one_family(a, b)?;
        i64::try_from(a.bits.wrapping_sub(b.bits).cast_signed()).map_err(|_| out_of_range())
    })
}
