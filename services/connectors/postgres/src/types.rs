//! What each PostgreSQL type becomes, and how it behaves in the server.

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use serde::Deserialize;
use tributary_catalog::{Column, ColumnDetails, NamedType, Semantics};
use tributary_connector_common::decode::{chosen_type, decimal_type, timestamp_type};
use tributary_crds::ColumnType;
use tributary_functions::decimal::UNSCALED;

/// A row of `types.sql`.
#[derive(Deserialize)]
pub(crate) struct Type {
    pub oid: u32,
    name: String,
    is_builtin: bool,
    /// A domain's underlying type, and the modifier it gives that.
    base: Option<u32>,
    modifier: i32,
    /// An array's element type.
    element: Option<u32>,
    /// An enum's labels, in order.
    labels: Option<Vec<String>>,
}

/// A column, as `tables.sql` describes it.
#[derive(Deserialize)]
pub(crate) struct Attribute {
    pub number: i16,
    pub name: String,
    pub type_oid: u32,
    modifier: i32,
    declared_type: String,
    comment: Option<String>,
    is_not_null: bool,
    /// `None` for the database's default collation.
    pub collation: Option<Collation>,
}

#[derive(Deserialize)]
pub(crate) struct Collation {
    /// Quoted, with its schema. `None` for the database's.
    pub name: Option<String>,
    /// `c` for the C library, `i` for ICU, `b` for the built-in one.
    provider: char,
    locale: Option<String>,
    is_deterministic: bool,
}

impl Collation {
    pub(crate) fn is_c_utf8(&self) -> bool {
        let locale = self.locale.as_deref().unwrap_or_default().to_ascii_lowercase();
        self.provider == 'c' && matches!(locale.as_str(), "c.utf-8" | "c.utf8")
    }

    fn semantics(&self) -> Semantics {
        let locale = self.locale.as_deref().unwrap_or_default().to_ascii_lowercase();
        match (self.provider, locale.as_str()) {
            _ if !self.is_deterministic => Semantics::LooselyEqual,
            ('b', _) | ('c', "c" | "posix" | "c.utf-8" | "c.utf8") => Semantics::Exact,
            _ => Semantics::LocaleOrdered,
        }
    }
}

/// The types of one database.
pub(crate) struct Types {
    pub by_oid: HashMap<u32, Type>,
    pub collation: Collation,
    pub is_utf8: bool,
}

impl Types {
    /// `enforces` tells whether the table's constraints hold for every row that it gives.
    pub(crate) fn column(
        &self,
        attribute: &Attribute,
        enforces: bool,
        chosen: Option<ColumnType>,
    ) -> Result<Column, String> {
        let (base, modifier) = self
            .resolve(attribute.type_oid, attribute.modifier)
            .ok_or_else(|| format!("the type of column \"{}\" was dropped", attribute.name))?;
        let natural = match base.element {
            Some(element) => {
                let item = self.resolve(element, modifier).and_then(scalar);
                DataType::new_list(item.unwrap_or(DataType::Utf8), true)
            }
            None => scalar((base, modifier)).unwrap_or(DataType::Utf8),
        };
        let data_type = match chosen {
            Some(chosen) => chosen_type(chosen, &attribute.name, &natural)?,
            None => natural,
        };
        let collation = attribute.collation.as_ref().unwrap_or(&self.collation).semantics();
        let semantics = match (&data_type, base.builtin_name()) {
            (DataType::List(it), _) if it.data_type().is_string() && !self.is_utf8 => {
                Semantics::Transcoded
            }
            (DataType::List(_) | DataType::Interval(_), _) => Semantics::Opaque,
            (DataType::Utf8, "uuid") => Semantics::Uuid,
            (DataType::Utf8, _) if !self.is_utf8 => Semantics::Transcoded,
            (DataType::Utf8, "text" | "varchar") => collation,
            (DataType::Utf8, "bpchar") if collation != Semantics::LooselyEqual => Semantics::Padded,
            (DataType::Utf8, _) => Semantics::AsText,
            _ => Semantics::Exact,
        };
        let element = base.element.and_then(|it| self.resolve(it, modifier));
        let own = element.unwrap_or((base, modifier));
        Ok(Column {
            name: attribute.name.clone(),
            data_type,
            nullable: !(enforces && attribute.is_not_null),
            native_type: base.name.clone(),
            named_type: own.0.named().filter(|_| scalar(own).is_none()),
            semantics,
            statistics: Default::default(),
            details: ColumnDetails {
                comment: attribute.comment.clone(),
                declared_type: Some(attribute.declared_type.clone()).filter(|it| *it != base.name),
                length: length(own),
            },
        })
    }

    /// Resolves a domain to its underlying type.
    fn resolve(&self, oid: u32, modifier: i32) -> Option<(&Type, i32)> {
        let found = self.by_oid.get(&oid)?;
        match found.base {
            Some(base) => self.resolve(base, if modifier < 0 { found.modifier } else { modifier }),
            None => Some((found, modifier)),
        }
    }
}

impl Type {
    /// `None` for plain text, and for a user's type that merely shares its name with one that we
    /// know.
    fn named(&self) -> Option<NamedType> {
        let is_known = self.is_builtin || self.labels.is_some() || self.name == "citext";
        let is_text = matches!(self.builtin_name(), "text" | "varchar" | "bpchar");
        (is_known && !is_text)
            .then(|| NamedType { name: self.name.clone(), labels: self.labels.clone() })
    }

    fn builtin_name(&self) -> &str {
        if self.is_builtin { &self.name } else { "" }
    }
}

/// Describes a key of an index, as far as its statistics need.
pub(crate) fn computed_column(name: &str, type_name: &str) -> Column {
    Column {
        name: name.to_owned(),
        data_type: builtin(type_name, -1).unwrap_or(DataType::Utf8),
        nullable: true,
        native_type: type_name.to_owned(),
        named_type: None,
        semantics: Semantics::Opaque,
        statistics: Default::default(),
        details: Default::default(),
    }
}

/// `None` for a type that is read as text.
fn scalar((base, modifier): (&Type, i32)) -> Option<DataType> {
    builtin(base.builtin_name(), modifier)
}

fn builtin(name: &str, modifier: i32) -> Option<DataType> {
    Some(match name {
        "bool" => DataType::Boolean,
        "int2" => DataType::Int16,
        "int4" => DataType::Int32,
        "int8" => DataType::Int64,
        "float4" => DataType::Float32,
        "float8" => DataType::Float64,
        "numeric" => numeric(modifier),
        "bytea" => DataType::Binary,
        "date" => DataType::Date32,
        "time" => DataType::Time64(TimeUnit::Microsecond),
        "timestamp" => timestamp_type(false),
        "timestamptz" => timestamp_type(true),
        "interval" => DataType::Interval(IntervalUnit::MonthDayNano),
        _ => return None,
    })
}

/// See [`ColumnDetails::length`].
fn length((base, modifier): (&Type, i32)) -> Option<u32> {
    match base.builtin_name() {
        "varchar" | "bpchar" => u32::try_from(modifier - 4).ok(),
        "time" | "timestamp" | "timestamptz" => u32::try_from(modifier).ok(),
        _ => None,
    }
}

fn numeric(modifier: i32) -> DataType {
    const MAX_DIGITS: i32 = 76;
    if modifier < 4 {
        return UNSCALED;
    }
    // The precision is in the upper half, and the scale is a signed number in the lowest 11 bits.
    let (precision, scale) = ((modifier - 4) >> 16, (modifier - 4) << 21 >> 21);
    let (whole, scale) = ((precision - scale).max(0), scale.max(0));
    // A type that is too wide loses whole digits first, but at least half of the digits stay whole.
    let scale = scale.min(MAX_DIGITS - whole.min(MAX_DIGITS / 2));
    decimal_type((whole + scale).min(MAX_DIGITS) as u8, scale as i8)
}
