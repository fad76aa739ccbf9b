//! The order of `jsonb`: by kind, then by the number of parts, and then part by part.

use datafusion::common::Result;

use super::value::{Json, Kind};
use super::{deeper, number};

pub(super) fn write_key(text: &str, key: &mut Vec<u8>) -> Result<()> {
    // Unless it is inside another value, an empty array comes before everything.
    if text == "[]" {
        key.push(0);
        return Ok(());
    }
    write(Json::new(text), 0, key)
}

fn write(value: Json, depth: usize, key: &mut Vec<u8>) -> Result<()> {
    key.push(value.kind() as u8);
    match value.kind() {
        Kind::Null => {}
        Kind::String => key.extend(value.string()?.bytes().chain([0])),
        Kind::Number => number::write_key(value.text(), key),
        Kind::Boolean => key.push(u8::from(value.text() == "true")),
        Kind::Array | Kind::Object => {
            let (start, mut count) = (key.len(), 0_u32);
            key.extend(count.to_be_bytes());
            for part in value.elements().chain(value.members().flat_map(<[_; 2]>::from)) {
                write(part, deeper(depth)?, key)?;
                count += 1;
            }
            key[start..][..size_of::<u32>()].copy_from_slice(&count.to_be_bytes());
        }
    }
    Ok(())
}

/// The `jsonb` that has this sort key, if that is null, a truth value or a string with no escapes.
pub fn json_of_key(key: &[u8]) -> Option<String> {
    const NULL: u8 = Kind::Null as u8;
    const BOOLEAN: u8 = Kind::Boolean as u8;
    const STRING: u8 = Kind::String as u8;
    match key {
        [NULL] => Some("null".to_owned()),
        [BOOLEAN, truth] => Some((*truth == 1).to_string()),
        [STRING, text @ .., 0] if !text.iter().any(|it| matches!(it, ..b' ' | b'"' | b'\\')) => {
            Some(format!("\"{}\"", str::from_utf8(text).ok()?))
        }
        _ => None,
    }
}
