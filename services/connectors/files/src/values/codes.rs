//! Tells numbers from codes that only look like them: `192.168.100.200`, `1.100.200`, `(1)`.

/// The names of columns whose values are not quantities, and have points.
const CODE_NAMES: [&str; 16] = [
    "ip",
    "address",
    "phone",
    "telephone",
    "tel",
    "telefon",
    "mobile",
    "fax",
    "version",
    "release",
    "firmware",
    "code",
    "sku",
    "serial",
    "isbn",
    "oid",
];
/// The same for lists such as `100,200,300`.
const LIST_NAMES: [&str; 3] = ["ids", "codes", "ports"];

/// How the numbers of a column are spelled.
#[derive(Debug, Default)]
pub(super) struct Spellings {
    count: usize,
    /// Whole numbers in three or more groups, or in two if a comma parts them.
    grouped: usize,
    /// How many of `grouped` have points.
    dotted: usize,
    /// How many of `dotted` are IP addresses.
    addresses: usize,
    /// How many of `dotted` have a full first group, as a telephone number does.
    full: usize,
    /// Values that count as numbers only beside other numbers, such as `(1)`.
    unusual: usize,
    has_bare_exponent: bool,
    /// Whether some value with a separator is not in `grouped`.
    has_other_separator: bool,
}

/// What the other columns and the options say of the point in `1.234.567`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PointIs {
    Decimal,
    Grouping,
    Unknown,
}

pub(super) enum Verdict {
    Numbers,
    Codes,
    Unclear,
}

pub(super) fn is_address(text: &str) -> bool {
    // Some devices pad each part to three digits, as a number's groups are.
    let is_padded = text.len() == "192.168.001.001".len() && !text.ends_with(".000.000");
    let is_part = |part: &str| part.parse::<u8>().is_ok() && (is_padded || !part.starts_with('0'));
    text.len() >= "1.100.100.100".len()
        && text.split('.').count() == 4
        && text.split('.').all(is_part)
}

impl Spellings {
    /// Notes a text that reads as a number.
    pub(super) fn add(&mut self, text: &str) {
        self.count += 1;
        let count = |mark| text.bytes().filter(|byte| *byte == mark).count();
        let is_unsigned = text.starts_with(|first: char| first.is_ascii_digit());
        match (count(b'.'), count(b',')) {
            (0, 0) => {}
            (2.., 0) if is_unsigned => {
                self.grouped += 1;
                self.dotted += 1;
                self.addresses += usize::from(is_address(text));
                self.full += usize::from(text.find('.') == Some(3));
            }
            (0, 1..) if is_unsigned && text.rfind(',') == text.len().checked_sub(4) => {
                self.grouped += 1;
            }
            _ => self.has_other_separator = true,
        }
    }

    /// Notes an amount of money, or a number that was stored as one.
    pub(super) fn add_certain(&mut self) {
        self.count += 1;
    }

    pub(super) fn add_unusual(&mut self, is_bare_exponent: bool) {
        self.count += 1;
        self.unusual += 1;
        self.has_bare_exponent |= is_bare_exponent;
    }

    /// Whether nothing but groups of digits shows the column's notation.
    pub(super) fn are_only_groups(&self) -> bool {
        self.grouped > 0 && !self.has_other_separator
    }

    pub(super) fn verdict(&self, column: &str, has_fraction: bool, point: PointIs) -> Verdict {
        if self.unusual > 0
            && !has_fraction
            && (self.unusual == self.count || self.has_bare_exponent)
        {
            return Verdict::Codes;
        }
        if !self.are_only_groups() {
            return Verdict::Numbers;
        }
        let is_dotted = self.dotted == self.grouped;
        if self.addresses == self.grouped
            || is_named(column, if is_dotted { &CODE_NAMES } else { &LIST_NAMES })
            || is_dotted && point == PointIs::Decimal
        {
            Verdict::Codes
        } else if self.full == self.count && point == PointIs::Unknown {
            Verdict::Unclear
        } else {
            Verdict::Numbers
        }
    }
}

/// Goes by the last word, which is the noun in `app_version` and in `release_cost`.
fn is_named(column: &str, names: &[&str]) -> bool {
    let is_suffix =
        |word: &str| ["no", "nr", "number"].iter().any(|it| word.eq_ignore_ascii_case(it));
    let mut words = column.rsplit(|character: char| !character.is_alphabetic());
    let noun = words.find(|word| !word.is_empty() && !is_suffix(word)).unwrap_or_default();
    names.iter().any(|name| name.eq_ignore_ascii_case(noun))
}
