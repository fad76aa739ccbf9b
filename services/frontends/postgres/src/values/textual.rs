//! The binary forms of the types that we hold as text.

use std::net::IpAddr;

use bytes::{Buf, BufMut, BytesMut};
use itertools::Itertools;
use pgwire::api::Type;
use postgres_protocol::types::{inet_from_sql, inet_to_sql};
use tributary_session::PgType;
use uuid::Uuid;

use super::numeric;
use crate::error::{Error, Result};

const JSONB_VERSION: u8 = 1;

/// Gives `None` if the text is not of the type.
pub(super) type Writer = fn(&str, &mut BytesMut) -> Option<()>;
/// Gives `None` if the bytes are not of the type.
pub(super) type Reader = fn(&[u8]) -> Option<String>;

/// Whether a value's binary form is its text. Enums and `citext` are not built in.
fn is_plain(of: &Type) -> bool {
    let names = "bpchar json name pg_node_tree text unknown varchar void xml";
    names.split(' ').any(|it| it == of.name()) || Type::from_oid(of.oid()).is_none()
}

fn no_binary_form(of: &Type) -> Error {
    Error::unsupported(format_args!("the binary form of the type {}", of.name()))
}

/// `None` if the text is written as it is.
pub(super) fn writer(of: &Type) -> Result<Option<Writer>> {
    Ok(Some(match *of {
        _ if is_plain(of) => return Ok(None),
        Type::NUMERIC => numeric::write,
        Type::CHAR => |text, output| put(output, &[text.bytes().next().unwrap_or(0)]),
        Type::JSONB => |text, output| put(output, &[&[JSONB_VERSION], text.as_bytes()].concat()),
        Type::UUID => |text, output| put(output, Uuid::parse_str(text).ok()?.as_bytes()),
        Type::INET => |text, output| write_address(text, false, output),
        Type::CIDR => |text, output| write_address(text, true, output),
        Type::MACADDR => |text, output| {
            let bytes: Vec<_> =
                text.split(':').map(|it| u8::from_str_radix(it, 16)).try_collect().ok()?;
            put(output, &<[u8; 6]>::try_from(bytes).ok()?)
        },
        Type::BIT | Type::VARBIT => write_bits,
        Type::TIMETZ => write_time_with_zone,
        Type::REGTYPE => |text, output| put(output, &type_named(text)?.oid().to_be_bytes()),
        _ => return Err(no_binary_form(of)),
    }))
}

/// `None` if the bytes are the text.
pub(super) fn reader(of: &Type) -> Result<Option<Reader>> {
    Ok(Some(match *of {
        _ if is_plain(of) => return Ok(None),
        Type::NUMERIC => numeric::read,
        Type::CHAR => |bytes| match bytes {
            [0] => Some(String::new()),
            [letter] if letter.is_ascii() => Some(char::from(*letter).into()),
            _ => None,
        },
        Type::JSONB => |bytes| String::from_utf8(bytes.strip_prefix(&[JSONB_VERSION])?.into()).ok(),
        Type::UUID => |bytes| Some(Uuid::from_slice(bytes).ok()?.to_string()),
        Type::INET | Type::CIDR => {
            |bytes| inet_from_sql(bytes).ok().map(|it| format!("{}/{}", it.addr(), it.netmask()))
        }
        Type::MACADDR => {
            |bytes| (bytes.len() == 6).then(|| format!("{:02x}", bytes.iter().format(":")))
        }
        Type::BIT | Type::VARBIT => |mut bytes| {
            let length = usize::try_from(bytes.try_get_i32().ok()?).ok()?;
            let bits = format!("{:08b}", bytes.iter().format(""));
            bits.get(..length).filter(|_| length.div_ceil(8) == bytes.len()).map(str::to_owned)
        },
        Type::TIMETZ => read_time_with_zone,
        _ => return Err(no_binary_form(of)),
    }))
}

fn put(output: &mut BytesMut, bytes: &[u8]) -> Option<()> {
    output.put_slice(bytes);
    Some(())
}

fn write_address(text: &str, is_network: bool, output: &mut BytesMut) -> Option<()> {
    let (address, bits) = text.split_once('/').map_or((text, None), |it| (it.0, Some(it.1)));
    let address: IpAddr = address.parse().ok()?;
    let bits = bits.map_or(Some(if address.is_ipv4() { 32 } else { 128 }), |it| it.parse().ok())?;
    let start = output.len();
    inet_to_sql(address, bits, output);
    output[start + 2] = is_network.into();
    Some(())
}

fn write_bits(text: &str, output: &mut BytesMut) -> Option<()> {
    output.put_i32(text.len().try_into().ok()?);
    for bits in text.as_bytes().chunks(8) {
        output.put_u8(u8::from_str_radix(str::from_utf8(bits).ok()?, 2).ok()? << (8 - bits.len()));
    }
    Some(())
}

/// The seconds in `04`, `04:05` or `04:05:06.7`.
fn seconds(text: &str) -> Option<f64> {
    text.split(':')
        .zip([3600.0, 60.0, 1.0])
        .map(|(it, unit)| Some(it.parse::<f64>().ok()? * unit))
        .sum()
}

/// The offset is counted westwards.
fn write_time_with_zone(text: &str, output: &mut BytesMut) -> Option<()> {
    let (time, offset) = text.split_once(['+', '-'])?;
    output.put_i64((seconds(time)? * 1e6).round() as i64);
    output.put_i32(seconds(offset)? as i32 * if text.contains('+') { -1 } else { 1 });
    Some(())
}

fn read_time_with_zone(mut bytes: &[u8]) -> Option<String> {
    let (micros, west) = (bytes.try_get_u64().ok()?, bytes.try_get_i32().ok()?);
    let clock = |it: u64| format!("{:02}:{:02}:{:02}", it / 3600, it / 60 % 60, it % 60);
    let fraction = format!(".{:06}", micros % 1_000_000);
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    let (sign, offset) = (if west > 0 { '-' } else { '+' }, clock(west.unsigned_abs().into()));
    let (time, offset) = (clock(micros / 1_000_000), offset.trim_end_matches(":00"));
    bytes.is_empty().then(|| format!("{time}{fraction}{sign}{offset}"))
}

/// One of PostgreSQL's own types, by the name that `pg_typeof` prints.
fn type_named(name: &str) -> Option<PgType> {
    PgType::builtin(match name {
        _ if let Some(element) = name.strip_suffix("[]") => {
            return Some(type_named(element)?.array());
        }
        "bigint" => "int8",
        "boolean" => "bool",
        "character" => "bpchar",
        "character varying" => "varchar",
        "double precision" => "float8",
        "integer" => "int4",
        "real" => "float4",
        "smallint" => "int2",
        "time without time zone" => "time",
        "timestamp with time zone" => "timestamptz",
        "timestamp without time zone" => "timestamp",
        own => own,
    })
}
