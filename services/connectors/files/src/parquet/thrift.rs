//! Rewrites a footer in the regular form of Thrift's compact protocol.
//!
//! Thrift's own readers ignore the type that a list claims for its elements, and skip a field whose
//! type is not the expected one. Some writers depend on both, and the `parquet` crate does neither.

const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const MAP: u8 = 11;
const STRUCT: u8 = 12;
const UUID: u8 = 13;

const MAX_DEPTH: usize = 32;

/// What the format expects at one place in the footer. Fields that a struct does not list are
/// copied unchanged.
#[derive(Clone, Copy)]
enum Shape {
    Any,
    Plain(u8),
    List(&'static Shape),
    Struct(&'static [(i64, Shape)]),
}
use Shape::{Any, List, Plain, Struct};

const STRUCTS: Shape = List(&Struct(&[]));
const SIZE_STATISTICS: Shape = Struct(&[(2, List(&Plain(I64))), (3, List(&Plain(I64)))]);
const GEOSPATIAL_STATISTICS: Shape = Struct(&[(2, List(&Plain(I32)))]);
const COLUMN_METADATA: Shape = Struct(&[
    (2, List(&Plain(I32))),    // encodings
    (3, List(&Plain(BINARY))), // path_in_schema
    (8, STRUCTS),              // key_value_metadata
    (13, STRUCTS),             // encoding_stats
    (14, Plain(I64)),          // bloom_filter_offset
    (15, Plain(I32)),          // bloom_filter_length
    (16, SIZE_STATISTICS),
    (17, GEOSPATIAL_STATISTICS),
]);
const COLUMN_CHUNK: Shape = Struct(&[(3, COLUMN_METADATA)]);
const ROW_GROUP: Shape = Struct(&[(1, List(&COLUMN_CHUNK)), (4, STRUCTS)]);
const FILE_METADATA: Shape =
    Struct(&[(2, STRUCTS), (4, List(&ROW_GROUP)), (5, STRUCTS), (7, STRUCTS)]);

impl Shape {
    fn kind(self) -> Option<u8> {
        match self {
            Any => None,
            Plain(kind) => Some(kind),
            List(_) => Some(LIST),
            Struct(_) => Some(STRUCT),
        }
    }

    /// Whether a value of this kind is encoded as the expected one would be.
    fn admits(self, kind: u8) -> bool {
        matches!((self.kind(), kind), (None, _) | (Some(I16..=I64), I16..=I64) | (Some(LIST), SET))
            || self.kind() == Some(kind)
    }
}

/// `None` if the bytes are not a whole struct.
pub(super) fn normalize(footer: &[u8]) -> Option<Vec<u8>> {
    let mut copier = Copier { input: footer, output: Vec::with_capacity(footer.len()) };
    copier.value(STRUCT, FILE_METADATA, 0)?;
    Some(copier.output)
}

struct Copier<'a> {
    input: &'a [u8],
    output: Vec<u8>,
}

impl Copier<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.input.split_off_first().copied()
    }

    fn read_number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    fn write_number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.output.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.output.push(number as u8);
    }

    fn copy_number(&mut self) -> Option<u64> {
        self.read_number().inspect(|number| self.write_number(*number))
    }

    fn copy_bytes(&mut self, count: u64) -> Option<()> {
        self.output.extend_from_slice(self.input.split_off(..usize::try_from(count).ok()?)?);
        Some(())
    }

    /// Consumes at least one byte, so a false count cannot keep a loop going.
    fn value(&mut self, kind: u8, shape: Shape, depth: usize) -> Option<()> {
        match kind {
            _ if depth > MAX_DEPTH => None,
            TRUE | FALSE | BYTE => self.copy_bytes(1),
            I16..=I64 => self.copy_number().map(drop),
            DOUBLE => self.copy_bytes(8),
            UUID => self.copy_bytes(16),
            BINARY => self.copy_number().and_then(|length| self.copy_bytes(length)),
            LIST | SET => self.list(if let List(element) = shape { *element } else { Any }, depth),
            MAP => self.map(depth),
            STRUCT => self.fields(if let Struct(fields) = shape { fields } else { &[] }, depth),
            _ => None,
        }
    }

    fn list(&mut self, element: Shape, depth: usize) -> Option<()> {
        let head = self.byte()?;
        let kind = element.kind().unwrap_or(head & 0x0f);
        self.output.push(head & 0xf0 | kind);
        let count = if head >> 4 == 15 { self.copy_number()? } else { u64::from(head >> 4) };
        (0..count).try_for_each(|_| self.value(kind, element, depth + 1))
    }

    fn map(&mut self, depth: usize) -> Option<()> {
        let count @ 1.. = self.copy_number()? else { return Some(()) };
        let kinds = self.byte()?;
        self.output.push(kinds);
        (0..count).try_for_each(|_| {
            self.value(kinds >> 4, Any, depth + 1)?;
            self.value(kinds & 0x0f, Any, depth + 1)
        })
    }

    fn fields(&mut self, known: &[(i64, Shape)], depth: usize) -> Option<()> {
        let (mut id, mut last_written) = (0_i64, 0);
        loop {
            let head = self.byte()?;
            let kind @ 1.. = head & 0x0f else { break };
            id = match head >> 4 {
                0 => {
                    self.read_number().map(|zigzag| (zigzag >> 1) as i64 ^ -(zigzag as i64 & 1))?
                }
                step => id + i64::from(step),
            };
            i16::try_from(id).ok()?;
            let shape = known.iter().find(|(it, _)| *it == id).map_or(Any, |(_, shape)| *shape);
            let (start, is_kept) = (self.output.len(), shape.admits(kind));
            if let step @ 1..=15 = id - last_written {
                self.output.push((step as u8) << 4 | kind);
            } else {
                self.output.push(kind);
                self.write_number((id << 1 ^ id >> 63) as u64);
            }
            // A field's head holds a boolean's value.
            if !matches!(kind, TRUE | FALSE) {
                self.value(kind, if is_kept { shape } else { Any }, depth + 1)?;
            }
            if is_kept { last_written = id } else { self.output.truncate(start) }
        }
        self.output.push(0);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A footer with one column chunk, whose metadata has these bytes.
    fn footer(column: &[u8]) -> Vec<u8> {
        [&[0x49, 0x1c, 0x19, 0x1c, 0x3c], column, &[0, 0, 0, 0]].concat()
    }

    #[test]
    fn a_list_gets_the_type_that_the_format_gives_it() {
        for head in [0x24, 0x25, 0x26] {
            assert_eq!(normalize(&footer(&[0x29, head, 0, 6])), Some(footer(&[0x29, 0x25, 0, 6])));
        }
        assert_eq!(normalize(&[0x59, 0x00, 0]), Some(vec![0x59, 0x0c, 0]));
    }

    #[test]
    fn a_field_of_another_type_is_dropped() {
        let with_list_as_15 = footer(&[0x15, 2, 0xe9, 0x15, 4, 0x1c, 0]);
        assert_eq!(normalize(&with_list_as_15), Some(footer(&[0x15, 2, 0xfc, 0])));
    }

    #[test]
    fn malformed_bytes_are_refused() {
        let whole = footer(&[0x29, 0x25, 0, 6]);
        assert!((0..whole.len()).all(|length| normalize(&whole[..length]).is_none()));
        assert_eq!(normalize(&[0x49, 0xfc, 0xff, 0xff, 0xff, 0xff, 0x07, 0]), None);
        assert_eq!(normalize(&[0x1c; 100_000]), None);
    }
}
