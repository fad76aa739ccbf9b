//! One table's options, in the form that readers use.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use encoding_rs::Encoding;
use tributary_connector_common::arrow_types::UTC;
use tributary_crds::{DateOrder, DecimalSeparator, FileColumnType, FilesSpec, TotalRows};

use crate::values::Notation;

#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub table: String,
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub quote: Option<u8>,
    /// Whether the spec sets the quote character. If so, no other is considered.
    pub is_quote_given: bool,
    pub backslash_escapes: Option<bool>,
    pub comment: Comment,
    pub header_line: Option<u64>,
    pub data_line: Option<u64>,
    pub totals: Option<TotalRows>,
    pub pad_short_rows: bool,
    pub numbers: Option<Notation>,
    pub dates: Option<Notation>,
    pub nulls: Vec<String>,
    pub columns: Vec<Declared>,
}

/// Which lines are comments.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Comment {
    /// Those that start with `#` and cannot be rows.
    Detect,
    Never,
    StartsWith(char),
}

/// A column whose type the spec gives.
#[derive(Clone, Debug)]
pub(crate) struct Declared {
    pub name: String,
    pub data_type: DataType,
    /// False if the declaration is among the engine's defaults, which need not fit every table.
    pub is_expected: bool,
}

impl Options {
    pub(crate) fn new(spec: &FilesSpec, table: &str) -> Result<Self, String> {
        let given = spec.options(table);
        let encoding = given.encoding.map(|label| {
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                format!("the encoding {label:?} is not known; try a name such as windows-1250")
            })
        });
        let columns = given.columns.into_iter().map(|(name, type_name)| {
            let own = spec.tables.get(table);
            let is_expected = own.is_some_and(|own| own.columns.contains_key(&name));
            Ok(Declared { name, data_type: arrow_type(type_name.parse()?), is_expected })
        });
        Ok(Self {
            table: table.to_owned(),
            encoding: encoding.transpose()?,
            delimiter: given.delimiter.and_then(|mark| mark.bytes().next()),
            is_quote_given: given.quote.is_some(),
            quote: given.quote.map_or(Some(b'"'), |mark| mark.bytes().next()),
            backslash_escapes: given.backslash_escapes,
            comment: given.comment.map_or(Comment::Detect, |mark| {
                mark.chars().next().map_or(Comment::Never, Comment::StartsWith)
            }),
            header_line: given.header_line.map(u64::from),
            data_line: given.data_line.map(u64::from),
            totals: given.totals,
            pad_short_rows: given.pad_short_rows.unwrap_or(false),
            numbers: given.decimal_separator.map(|separator| match separator {
                DecimalSeparator::Point => Notation::Point,
                DecimalSeparator::Comma => Notation::Comma,
            }),
            dates: given.date_order.map(|order| match order {
                DateOrder::DayFirst => Notation::DayFirst,
                DateOrder::MonthFirst => Notation::MonthFirst,
            }),
            nulls: given.nulls.unwrap_or_default(),
            columns: columns.collect::<Result<_, &str>>()?,
        })
    }

    /// Where an option goes in the QueryEngine, for a message that suggests it.
    pub(crate) fn field(&self, option: &str) -> String {
        format!("files.tables.{}.{option}", self.table)
    }

    pub(crate) fn declared(&self, column: &str) -> Option<&DataType> {
        let matching = self.columns.iter().filter(|declared| same_name(&declared.name, column));
        let best = matching.max_by_key(|declared| (declared.is_expected, declared.name == column));
        best.map(|declared| &declared.data_type)
    }
}

/// Whether two column names differ in letter case at most.
pub(crate) fn same_name(one: &str, other: &str) -> bool {
    one.chars().flat_map(char::to_lowercase).eq(other.chars().flat_map(char::to_lowercase))
}

/// Whether `name`, from a file, stands for `column`. Letter case counts only for the names in
/// `case_sensitive`.
pub(crate) fn is_column(column: &str, name: &str, case_sensitive: &[String]) -> bool {
    column == name
        || same_name(column, name) && !case_sensitive.iter().any(|other| same_name(other, name))
}

fn arrow_type(declared: FileColumnType) -> DataType {
    match declared {
        FileColumnType::Text => DataType::Utf8,
        FileColumnType::Boolean => DataType::Boolean,
        FileColumnType::Integer => DataType::Int64,
        FileColumnType::Float => DataType::Float64,
        FileColumnType::Decimal { precision, scale } => DataType::Decimal128(precision, scale),
        FileColumnType::Date => DataType::Date32,
        FileColumnType::Time => DataType::Time64(TimeUnit::Microsecond),
        FileColumnType::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
        FileColumnType::Timestamptz => DataType::Timestamp(TimeUnit::Microsecond, Some(UTC.into())),
    }
}
