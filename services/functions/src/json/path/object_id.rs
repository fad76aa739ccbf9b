//! The `id` that `.keyvalue()` gives an object: where PostgreSQL would store it in its document.

use datafusion::common::Result;

use crate::json::deeper;
use crate::json::value::{Json, Kind};

/// The size of a header or of an entry for one part, and the alignment of numbers and containers.
const WORD: usize = 4;

/// Documents are numbered in order: the root, the variables, then each pair from `.keyvalue()`.
const IDS_IN_A_DOCUMENT: usize = 10_000_000_000;

#[derive(Default)]
pub(super) struct ObjectIds {
    /// The documents that a path can still reach, each with its number.
    open: Vec<(usize, Offsets)>,
    count: usize,
}

impl ObjectIds {
    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub(super) fn open(&mut self, document: Json) -> Result<()> {
        let mut offsets = Offsets(Vec::new());
        offsets.store(document, 0, 0)?;
        self.open.push((self.count, offsets));
        self.count += 1;
        Ok(())
    }

    /// Forgets the document that was opened last.
    pub(super) fn close(&mut self) {
        self.open.pop();
    }

    pub(super) fn get(&self, object: Json) -> Option<usize> {
        self.open.iter().find_map(|(number, Offsets(offsets))| {
            let at = offsets.binary_search_by_key(&address(object), |it| it.0).ok()?;
            Some(number * IDS_IN_A_DOCUMENT + offsets[at].1)
        })
    }
}

/// The address of each object's text, in order, with the object's offset in its document.
struct Offsets(Vec<(usize, usize)>);

impl Offsets {
    /// Where the value ends, if what precedes it ends at `offset`.
    fn store(&mut self, value: Json, offset: usize, depth: usize) -> Result<usize> {
        let start = offset.next_multiple_of(WORD);
        match value.kind() {
            Kind::Null | Kind::Boolean => return Ok(offset),
            Kind::String => return Ok(offset + value.string()?.len()),
            Kind::Number => return Ok(start + number_size(value.text())),
            Kind::Object => self.0.push((address(value), start)),
            Kind::Array => {}
        }
        let parts = || value.members().map(|it| it.0).chain(value.children());
        let entries_end = start + WORD * (1 + parts().count());
        parts().try_fold(entries_end, |offset, it| self.store(it, offset, deeper(depth)?))
    }
}

fn address(value: Json) -> usize {
    value.text().as_ptr().addr()
}

/// A header, and two bytes for each group of four digits from the first digit to the last.
fn number_size(number: &str) -> usize {
    const SHORT_HEADER_LIMIT: i64 = 63;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = whole.bytes().chain(fraction.bytes()).zip((i64::MIN..whole.len() as i64).rev());
    let mut groups = digits.filter(|it| it.0 > b'0').map(|it| it.1.div_euclid(4));
    let first = groups.next();
    let count = first.map_or(0, |first| first - groups.last().unwrap_or(first) + 1);
    let is_short = first.unwrap_or(0).max(fraction.len() as i64) <= SHORT_HEADER_LIMIT;
    WORD + if is_short { 2 } else { 4 } + 2 * count as usize
}
