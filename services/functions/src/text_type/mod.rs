//! Types that travel as text but keep a meaning of their own, such as `jsonb`, `uuid` and enums.
//!
//! While a query is bound, each has its own Arrow type: a struct of one text field, whose name
//! identifies the type. So the type passes through `CASE`, arrays and aggregates like any other.
//! Afterwards it is [`erased`], and sources, operators and clients see plain text. Only the
//! functions of a [`Family`] still receive typed arguments.

mod each;
mod family;
mod layout;
mod order;
mod spelling;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::Result;
use itertools::Itertools;

pub use each::test_each;
pub(crate) use family::{Family, functions};
pub use family::{is_typed_function, overloads};
pub use layout::{cast, erased, erased_value, has_text_type, is_printed, typed, untyped};
pub(crate) use layout::{plain, relabelled};
pub use order::{from_key, keyed, sort_key};
pub use spelling::{evenly_spelled, spelled_like};

use crate::array::element_type;

/// Starts the field's name, and separates an enum's labels. No source allows it in a name.
const MARK: char = '\0';

/// What a family says about one of its types.
pub(crate) struct Definition {
    pub(crate) name: &'static str,
    /// Checks a literal, and writes the value as PostgreSQL prints it.
    pub(crate) parse: fn(&str, &mut String) -> Result<()>,
    pub(crate) order: Order,
}

/// Writes bytes that compare as the value does.
pub(crate) type WriteKey = fn(&str, &mut Vec<u8>) -> Result<()>;

/// How the values of a type compare.
#[derive(Clone, Copy)]
pub(crate) enum Order {
    AsText,
    /// Values are equal only when their text is equal, but they sort by a key.
    SortedBy(WriteKey),
    /// Different texts can be equal.
    ComparedBy(WriteKey),
}

impl Definition {
    pub(crate) fn data_type(&self) -> DataType {
        marked([self.name])
    }

    /// As a [`Parameter`](crate::parameter::Parameter), for which plain text is read as this type.
    pub(crate) fn or_text(&self, given: &DataType) -> Option<DataType> {
        (self.is(given) || given.is_string() || given.is_null()).then(|| self.data_type())
    }

    pub(crate) fn is(&self, given: &DataType) -> bool {
        marking(given) == Some(self.name)
    }
}

/// A type that a [`Family`] defines, or an enum.
#[derive(Clone, Copy)]
pub struct TextType<'a>(&'a str);

impl<'a> TextType<'a> {
    pub fn of(data_type: &'a DataType) -> Option<Self> {
        marking(data_type).map(Self)
    }

    /// The text type of a value, or of an array's elements.
    pub fn within(data_type: &'a DataType) -> Option<Self> {
        element_type(data_type).map_or_else(|| Self::of(data_type), Self::within)
    }

    /// Whether the test holds for every text type in a value, its elements and its fields.
    pub fn all(data_type: &DataType, test: fn(TextType) -> bool) -> bool {
        match data_type {
            _ if let Some(own) = TextType::of(data_type) => test(own),
            DataType::Struct(fields) => fields.iter().all(|it| Self::all(it.data_type(), test)),
            other => element_type(other).is_none_or(|it| Self::all(it, test)),
        }
    }

    pub fn named(name: &str) -> Option<DataType> {
        family::definition(name).map(Definition::data_type)
    }

    pub fn new_enum(name: &str, labels: &[String]) -> DataType {
        marked(std::iter::once(name).chain(labels.iter().map(String::as_str)))
    }

    pub fn name(self) -> &'a str {
        self.0.split_once(MARK).map_or(self.0, |it| it.0)
    }

    /// An enum's labels, in order.
    pub fn labels(self) -> Option<impl Iterator<Item = &'a str>> {
        Some(self.0.split_once(MARK)?.1.split(MARK))
    }

    /// Whether this is the same enum as `other`, or an earlier version of it with fewer labels.
    pub fn is_part_of(self, other: Self) -> bool {
        let Some((mut own, mut others)) = self.labels().zip(other.labels()) else { return false };
        self.name() == other.name() && own.all(|label| others.any(|it| it == label))
    }

    pub fn sorts_as_text(self) -> bool {
        self.definition().is_some_and(|it| matches!(it.order, Order::AsText))
    }

    pub fn is_equal_as_text(self) -> bool {
        !self.definition().is_some_and(|it| matches!(it.order, Order::ComparedBy(_)))
    }

    fn definition(self) -> Option<&'static Definition> {
        family::definition(self.0)
    }
}

fn marked<'a>(parts: impl IntoIterator<Item = &'a str>) -> DataType {
    let name = parts.into_iter().format_with("", |it, f| f(&format_args!("{MARK}{it}")));
    DataType::Struct(vec![Field::new(name.to_string(), DataType::Utf8, true)].into())
}

fn marking(data_type: &DataType) -> Option<&str> {
    match data_type {
        DataType::Struct(fields) if let [only] = &fields[..] => {
            only.name().strip_prefix(MARK).filter(|_| *only.data_type() == DataType::Utf8)
        }
        _ => None,
    }
}
