//! Thrift's binary protocol, untyped: a message is a tree of values, and fields go by number.
//!
//! Seven calls are all that is needed of HiveServer2, which is less code than a generator's bindings.

use std::io::{self, Read};

const VERSION_1: u32 = 0x8001_0000;
const CALL: u32 = 1;
const EXCEPTION: u32 = 3;
const MAX_DEPTH: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Thrift {
    Bool(bool),
    /// Narrower integers are read as this too.
    I32(i32),
    I64(i64),
    Double(f64),
    Bytes(Vec<u8>),
    Struct(Vec<(i16, Thrift)>),
    /// Also holds a set, or a map's keys and values alternately.
    List(Vec<Thrift>),
}

mod tag {
    pub(crate) const STOP: u8 = 0;
    pub(crate) const BOOL: u8 = 2;
    pub(crate) const I8: u8 = 3;
    pub(crate) const DOUBLE: u8 = 4;
    pub(crate) const I16: u8 = 6;
    pub(crate) const I32: u8 = 8;
    pub(crate) const I64: u8 = 10;
    pub(crate) const BYTES: u8 = 11;
    pub(crate) const STRUCT: u8 = 12;
    pub(crate) const MAP: u8 = 13;
    pub(crate) const SET: u8 = 14;
    pub(crate) const LIST: u8 = 15;
}

impl From<&str> for Thrift {
    fn from(text: &str) -> Self {
        Self::Bytes(text.into())
    }
}

impl Thrift {
    pub(crate) fn fields(&self) -> &[(i16, Self)] {
        if let Self::Struct(fields) = self { fields } else { &[] }
    }

    pub(crate) fn field(&self, number: i16) -> Option<&Self> {
        self.fields().iter().find(|(its, _)| *its == number).map(|(_, value)| value)
    }

    pub(crate) fn integer(&self, number: i16) -> Option<i32> {
        if let Self::I32(value) = self.field(number)? { Some(*value) } else { None }
    }

    pub(crate) fn bytes(&self, number: i16) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self.field(number)? { Some(bytes) } else { None }
    }

    pub(crate) fn list(&self, number: i16) -> &[Self] {
        if let Some(Self::List(items)) = self.field(number) { items } else { &[] }
    }

    /// Writes the value, and returns its tag.
    fn write(&self, out: &mut Vec<u8>) -> u8 {
        match self {
            Self::Bool(truth) => put(out, &[u8::from(*truth)], tag::BOOL),
            Self::I32(number) => put(out, &number.to_be_bytes(), tag::I32),
            Self::I64(number) => put(out, &number.to_be_bytes(), tag::I64),
            Self::Double(number) => put(out, &number.to_be_bytes(), tag::DOUBLE),
            Self::Bytes(bytes) => {
                out.extend((bytes.len() as u32).to_be_bytes());
                put(out, bytes, tag::BYTES)
            }
            Self::Struct(fields) => {
                for (number, value) in fields {
                    let at = out.len();
                    out.push(tag::STOP);
                    out.extend(number.to_be_bytes());
                    out[at] = value.write(out);
                }
                put(out, &[tag::STOP], tag::STRUCT)
            }
            Self::List(items) => {
                let at = out.len();
                out.push(tag::BYTES);
                out.extend((items.len() as u32).to_be_bytes());
                items.iter().for_each(|item| out[at] = item.write(out));
                tag::LIST
            }
        }
    }
}

fn put(out: &mut Vec<u8>, bytes: &[u8], tag: u8) -> u8 {
    out.extend(bytes);
    tag
}

/// A call whose one argument is a struct with these fields.
pub(crate) fn call(method: &str, request: Vec<(i16, Thrift)>) -> Vec<u8> {
    let mut out = (VERSION_1 | CALL).to_be_bytes().to_vec();
    Thrift::from(method).write(&mut out);
    Thrift::I32(0).write(&mut out);
    Thrift::Struct(vec![(1, Thrift::Struct(request))]).write(&mut out);
    out
}

fn malformed() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "its answer is not Thrift")
}

pub(crate) fn array<const N: usize>(from: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    from.read_exact(&mut bytes).map(|()| bytes)
}

/// Reads a length and then that many bytes. Memory grows with the bytes that arrive, not with the
/// announced length.
pub(crate) fn sized(from: &mut impl Read) -> io::Result<Vec<u8>> {
    let length = u32::from_be_bytes(array(from)?) as usize;
    let mut bytes = Vec::with_capacity(length.min(1 << 16));
    match from.take(length as u64).read_to_end(&mut bytes)? == length {
        true => Ok(bytes),
        false => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

/// A call's result, or the message of the exception that came instead.
pub(crate) fn reply(from: &mut impl Read) -> io::Result<Result<Thrift, String>> {
    let header = u32::from_be_bytes(array(from)?);
    if header & 0xffff_0000 != VERSION_1 {
        return Err(malformed());
    }
    let (_method, _sequence) = (sized(from)?, array::<4>(from)?);
    let body = read(from, tag::STRUCT, 0)?;
    if header == VERSION_1 | EXCEPTION {
        return Ok(Err(String::from_utf8_lossy(body.bytes(1).unwrap_or_default()).into_owned()));
    }
    let Thrift::Struct(mut fields) = body else { return Err(malformed()) };
    fields.pop().map(|(_, result)| Ok(result)).ok_or_else(malformed)
}

fn read(from: &mut impl Read, kind: u8, depth: usize) -> io::Result<Thrift> {
    Ok(match kind {
        _ if depth > MAX_DEPTH => return Err(malformed()),
        tag::BOOL => Thrift::Bool(array(from)? != [0]),
        tag::I8 => Thrift::I32(i8::from_be_bytes(array(from)?).into()),
        tag::I16 => Thrift::I32(i16::from_be_bytes(array(from)?).into()),
        tag::I32 => Thrift::I32(i32::from_be_bytes(array(from)?)),
        tag::I64 => Thrift::I64(i64::from_be_bytes(array(from)?)),
        tag::DOUBLE => Thrift::Double(f64::from_be_bytes(array(from)?)),
        tag::BYTES => Thrift::Bytes(sized(from)?),
        tag::STRUCT => {
            let mut fields = Vec::new();
            while let [kind @ 1..=u8::MAX] = array(from)? {
                fields.push((i16::from_be_bytes(array(from)?), read(from, kind, depth + 1)?));
            }
            Thrift::Struct(fields)
        }
        tag::LIST | tag::SET | tag::MAP => {
            let kinds = if kind == tag::MAP {
                array::<2>(from)?.to_vec()
            } else {
                array::<1>(from)?.to_vec()
            };
            let count = u32::from_be_bytes(array(from)?) as usize * kinds.len();
            let items = kinds.iter().cycle().take(count).map(|kind| read(from, *kind, depth + 1));
            Thrift::List(items.collect::<Result<_, _>>()?)
        }
        _ => return Err(malformed()),
    })
}
