//! Types that a manifest gives to single columns of a database.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Invalid;

/// The most digits that a decimal can have.
const MAX_PRECISION: u8 = 76;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct ColumnTypes(BTreeMap<String, String>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnType {
    Text,
    Numeric { precision: u8, scale: i8 },
}

impl ColumnTypes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes the engine's own names. An entry that names the schema wins over one that does not.
    pub fn get(&self, schema: &str, table: &str, column: &str) -> Option<ColumnType> {
        let entry = |key: String| self.0.get(&key);
        let text = entry(format!("{schema}.{table}.{column}"))
            .or_else(|| entry(format!("{table}.{column}")))?;
        ColumnType::parse(text)
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        self.0.iter().try_for_each(|(key, text)| {
            let field = format!("columnTypes.{key}");
            let name = "must be named TABLE.COLUMN or SCHEMA.TABLE.COLUMN";
            Invalid::unless(key.contains('.'), &field, name)?;
            let value = "must be text, or numeric(PRECISION,SCALE) with a precision from 1 to 76 \
                         and a scale from 0 to the precision";
            Invalid::unless(ColumnType::parse(text).is_some(), &field, value)
        })
    }
}

impl ColumnType {
    /// Reads `text`, `numeric(12,2)` or `decimal(12)`, in any letter case.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.replace(' ', "").to_ascii_lowercase();
        if text == "text" {
            return Some(Self::Text);
        }
        let sizes = text.strip_prefix("numeric(").or_else(|| text.strip_prefix("decimal("))?;
        let sizes = sizes.strip_suffix(')')?;
        let (precision, scale) = sizes.split_once(',').unwrap_or((sizes, "0"));
        let (precision, scale): (u8, u8) = (precision.parse().ok()?, scale.parse().ok()?);
        ((1..=MAX_PRECISION).contains(&precision) && scale <= precision)
            .then_some(Self::Numeric { precision, scale: scale.cast_signed() })
    }
}
