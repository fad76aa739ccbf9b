//! Tests the parsers on generated text.

use super::path::JSONPATH_TYPE;
use super::{JSONB_TYPE, MAX_DEPTH, canonical, order, value::Json};
use crate::samples::texts;
use crate::text_type::Definition;

fn parsed(of: &Definition, text: &str) -> Option<String> {
    let mut value = String::new();
    (of.parse)(text, &mut value).ok().map(|()| value)
}

/// Counts the valid texts, and checks that each one's printed form parses to the same value.
fn count_valid(of: &Definition, texts: impl Iterator<Item = String>) -> usize {
    let printed = texts.filter_map(|it| parsed(of, &it));
    printed.inspect(|it| assert_eq!(parsed(of, it).as_ref(), Some(it))).count()
}

const JSON_PIECES: &str = r#"[ ] [] {"a": } {} , : "é" "\ud83d \ude00" \ " 1 0 - . e 9 null"#;

#[test]
fn jsonb_reads_what_it_prints() {
    let pieces: Vec<_> = JSON_PIECES.split(' ').collect();
    assert!(count_valid(&JSONB_TYPE, texts(&pieces).map(|it| format!("[{it}]"))) > 100);
}

#[test]
fn scanning_invalid_text_does_not_panic() {
    let pieces: Vec<_> = JSON_PIECES.split(' ').collect();
    let scanned = texts(&pieces).filter(|text| {
        let has_key = order::write_key(text, &mut Vec::new()).is_ok();
        canonical::write(Json::new(text), &mut String::new()).is_ok() && has_key
    });
    assert!(scanned.count() > 100);
}

#[test]
fn a_path_reads_what_it_prints() {
    let pieces = r#"$ .a .é .* .** {1} [*] [last] [ ] ?(@>1) ( ) - *2 +$ ==1 &&$<2 ! 1 . e \u{e9} " /* .abs()"#;
    let pieces: Vec<_> = pieces.split(' ').collect();
    assert!(count_valid(&JSONPATH_TYPE, texts(&pieces).map(|it| format!("${it}"))) > 100);
}

#[test]
fn nesting_is_bounded() {
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    assert!(parsed(&JSONB_TYPE, &nested(MAX_DEPTH + 1)).is_none());
    assert!(parsed(&JSONB_TYPE, &nested(100)).is_some());
    assert!(parsed(&JSONPATH_TYPE, &("(".repeat(100_000) + "$")).is_none());
}
