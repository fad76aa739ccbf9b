//! One row of a delimited file or a worksheet.

use crate::values::{Cell, is_placeholder, is_value, is_value_or_amount};

#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    pub line: u64,
    /// The fields in order, perhaps with separators between them.
    pub text: String,
    spans: Vec<Span>,
    /// How many fields have at least one byte.
    pub present: usize,
    /// Whether the first field is in quotes.
    pub starts_quoted: bool,
    /// Whether some formula adds up the cells above its own.
    pub has_column_sum: bool,
}

/// Where a field is in its row's text.
#[derive(Clone, Copy, Debug)]
struct Span {
    start: usize,
    end: usize,
    /// Whether it was stored as a number.
    is_number: bool,
}

pub(super) trait Rows {
    /// Whether a row's last fields are left out when they are empty.
    const IS_SPARSE: bool = false;

    /// Overwrites `row` with the next one. False if there is none.
    fn next(&mut self, row: &mut Row) -> Result<bool, String>;
}

impl Row {
    pub(super) fn start(&mut self, line: u64) {
        self.line = line;
        self.text.clear();
        self.spans.clear();
        self.present = 0;
        (self.starts_quoted, self.has_column_sum) = (false, false);
    }

    /// Ends a field with all the text that has been added since the last.
    pub(super) fn end_field(&mut self, is_number: bool) {
        let start = self.spans.last().map_or(0, |span| span.end);
        self.push(Span { start, end: self.text.len(), is_number });
    }

    /// Fills an empty row from a line, copying the line once. Returns false, and leaves the row
    /// unusable, if the line has a backslash or any quote that does not simply enclose a field.
    pub(super) fn split(&mut self, line: &str, delimiter: u8, quote: Option<u8>) -> bool {
        let (bytes, quote) = (line.as_bytes(), quote.unwrap_or(b'\\'));
        if memchr::memchr(b'\\', bytes).is_some() {
            return false;
        }
        self.text.push_str(line);
        self.starts_quoted = bytes.first() == Some(&quote);
        let mut at = 0;
        loop {
            let is_quoted = bytes.get(at) == Some(&quote);
            let start = at + usize::from(is_quoted);
            let stop = if is_quoted { quote } else { delimiter };
            let length = bytes[start..].iter().position(|byte| *byte == stop || *byte == quote);
            let end = length.map_or(bytes.len(), |length| start + length);
            self.push(Span { start, end, is_number: false });
            at = end + usize::from(is_quoted);
            if bytes.get(at) != Some(&delimiter) {
                return at == bytes.len();
            }
            at += 1;
        }
    }

    fn push(&mut self, span: Span) {
        self.present += usize::from(span.start < span.end);
        self.spans.push(span);
    }

    pub(super) fn width(&self) -> usize {
        self.spans.len()
    }

    /// Empty beyond the row's end.
    pub(super) fn field(&self, at: usize) -> &str {
        self.spans.get(at).map_or("", |span| &self.text[span.start..span.end])
    }

    pub(super) fn cell(&self, at: usize) -> Cell<'_> {
        match self.field(at) {
            "" => Cell::Null,
            text if self.spans[at].is_number => Cell::Number(text),
            text => Cell::Written(text),
        }
    }

    pub(super) fn is_filled(&self, at: usize) -> bool {
        let field = self.field(at);
        field.as_bytes().first().is_some_and(u8::is_ascii_graphic) || !field.trim().is_empty()
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.width()).map(|at| self.field(at))
    }

    pub(super) fn has_fields_of(&self, other: &Self) -> bool {
        self.present == other.present && self.fields().eq(other.fields())
    }

    /// The width without the blank fields at its end.
    pub(super) fn extent(&self) -> usize {
        (0..self.width()).rfind(|at| self.is_filled(*at)).map_or(0, |last| last + 1)
    }

    pub(super) fn filled(&self) -> usize {
        (0..self.width()).filter(|at| self.is_filled(*at)).count()
    }

    /// How many fields are numbers or dates. A year does not count: columns are named after those.
    pub(super) fn values(&self) -> usize {
        let is_year = |text: &str| text.parse().is_ok_and(|year: u16| (1900..2200).contains(&year));
        // `2026 USD` does not count either.
        let is_money = |text: &str| text.contains(['.', ',']) && is_value_or_amount(text);
        let fields = self.fields().map(str::trim);
        fields.filter(|text| is_value(text) && !is_year(text) || is_money(text)).count()
    }

    /// Whether a field is neither empty nor a word such as `N/A`.
    fn is_known(&self, at: usize) -> bool {
        self.is_filled(at) && !is_placeholder(self.field(at).trim())
    }

    /// Whether a field is text that a column of numbers or dates cannot hold.
    pub(super) fn is_word(&self, at: usize) -> bool {
        self.is_known(at) && !is_value_or_amount(self.field(at))
    }

    /// Whether some field is a name, with a number or a date beneath it in every row that has one.
    pub(super) fn labels(&self, below: &[Self]) -> bool {
        let is_name = |at: &usize| self.is_known(*at) && !is_value(self.field(*at));
        (0..self.width()).filter(is_name).any(|at| holds_values(below, at))
    }

    pub(super) fn starts_with_hash(&self) -> bool {
        self.text.starts_with('#') && !self.starts_quoted && !self.field(0).is_empty()
    }

    /// Whether it starts as comments do and values seldom do: `# note`, `## note`.
    pub(super) fn is_remark(&self) -> bool {
        self.starts_with_hash()
            && match self.field(0).as_bytes() {
                [_] => self.width() == 1,
                [_, second, ..] => b" \t#".contains(second),
                [] => false,
            }
    }
}

/// Whether a column has numbers or dates, and nothing else. Remarks do not count.
pub(super) fn holds_values<'a>(rows: impl IntoIterator<Item = &'a Row>, at: usize) -> bool {
    let mut known = rows.into_iter().filter(|row| row.is_known(at) && !row.is_remark()).peekable();
    known.peek().is_some() && known.all(|row| is_value_or_amount(row.field(at)))
}
