//! The settings of a folder of data files.

use std::collections::BTreeMap;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{AzureSpec, GcsSpec, Settings};
use crate::{Credential, Invalid};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct FilesSpec {
    /// A folder, in which each file or subfolder is a table, or one file: absolute, relative to the
    /// manifest, s3://BUCKET/PREFIX, gs://BUCKET/PREFIX or az://CONTAINER/PREFIX.
    #[schemars(length(min = 1))]
    pub path: String,
    /// How to reach a path that starts with s3://.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub s3: Option<S3Spec>,
    /// How to reach a path that starts with gs://.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gcs: Option<GcsSpec>,
    /// How to reach a path that starts with az://.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub azure: Option<AzureSpec>,
    /// How to read every table, where its files do not show it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub defaults: Option<FileOptions>,
    /// The same for single tables, by name. These override the defaults.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tables: BTreeMap<String, FileOptions>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct S3Spec {
    /// The server's URL, such as http://minio:9000. Default: AWS_ENDPOINT_URL, else Amazon's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub endpoint: Option<String>,
    /// Default: AWS_REGION, else us-east-1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub region: Option<String>,
    /// Default: AWS_ACCESS_KEY_ID. With no key at all, requests are anonymous.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub access_key_id: Option<Credential>,
    /// The secret that goes with accessKeyId.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_access_key: Option<Credential>,
    /// The token that goes with a temporary key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_token: Option<Credential>,
    /// With no key, use the role of the pod or the machine. This may ask its metadata service.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub instance_role: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct FileOptions {
    /// The encoding of files with no byte-order mark, such as windows-1250 or shift_jis.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    /// The character between fields.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delimiter: Option<String>,
    /// The character around fields; empty if there is none. Default: a double quote.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quote: Option<String>,
    /// Whether a backslash escapes the character after it. Default: as each file shows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backslash_escapes: Option<bool>,
    /// The character that starts a comment line; empty if there is none. Default: #, on a line that
    /// cannot be a row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// The line, counted from 1, that names the columns; 0 if none does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub header_line: Option<u32>,
    /// The line, counted from 1, on which the rows start. Default: the one below the header.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_line: Option<u32>,
    /// What to do with rows of totals. Default: skip those that are certain, and report the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub totals: Option<TotalRows>,
    /// Whether a row may leave out its last fields, which are then NULL. Default: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pad_short_rows: Option<bool>,
    /// What stands before the fraction of a number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal_separator: Option<DecimalSeparator>,
    /// What comes first in a date such as 03/04/2026.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_order: Option<DateOrder>,
    /// Words that stand for NULL, such as NA.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nulls: Option<Vec<String>>,
    /// Types by column name: text, boolean, integer, float, decimal(P,S), date, time, timestamp or
    /// timestamptz.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub columns: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum DecimalSeparator {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum TotalRows {
    Skip,
    Keep,
}

/// A value of [`FileOptions::columns`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileColumnType {
    Text,
    Boolean,
    Integer,
    Float,
    Decimal { precision: u8, scale: i8 },
    Date,
    Time,
    Timestamp,
    Timestamptz,
}

impl FromStr for FileColumnType {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let decimal = |name: &str| {
            let arguments = name.strip_prefix("decimal(")?.strip_suffix(')')?;
            let (precision, scale) = arguments.split_once(',')?;
            let (precision, scale): (u8, i8) = (precision.parse().ok()?, scale.parse().ok()?);
            ((1..=38).contains(&precision) && (0..=precision as i8).contains(&scale))
                .then_some(Self::Decimal { precision, scale })
        };
        Ok(match name.to_lowercase().replace(' ', "").as_str() {
            "text" => Self::Text,
            "boolean" => Self::Boolean,
            "integer" => Self::Integer,
            "float" => Self::Float,
            "date" => Self::Date,
            "time" => Self::Time,
            "timestamp" => Self::Timestamp,
            "timestamptz" => Self::Timestamptz,
            other => decimal(other).ok_or(
                "must be text, boolean, integer, float, decimal(P,S) with P up to 38, date, time, \
                 timestamp or timestamptz",
            )?,
        })
    }
}

impl FilesSpec {
    /// Whether the token of the process's own identity would go to a server that the spec chooses.
    pub fn redirects_identity(&self) -> bool {
        self.gcs.as_ref().is_some_and(|it| it.workload_identity && it.endpoint.is_some())
            || self.azure.as_ref().is_some_and(|it| it.workload_identity && it.endpoint.is_some())
    }

    /// One table's options, with the defaults filled in.
    pub fn options(&self, table: &str) -> FileOptions {
        let defaults = self.defaults.clone().unwrap_or_default();
        let own = self.tables.get(table).cloned().unwrap_or_default();
        FileOptions {
            encoding: own.encoding.or(defaults.encoding),
            delimiter: own.delimiter.or(defaults.delimiter),
            quote: own.quote.or(defaults.quote),
            backslash_escapes: own.backslash_escapes.or(defaults.backslash_escapes),
            comment: own.comment.or(defaults.comment),
            header_line: own.header_line.or(defaults.header_line),
            data_line: own.data_line.or(defaults.data_line),
            totals: own.totals.or(defaults.totals),
            pad_short_rows: own.pad_short_rows.or(defaults.pad_short_rows),
            decimal_separator: own.decimal_separator.or(defaults.decimal_separator),
            date_order: own.date_order.or(defaults.date_order),
            nulls: own.nulls.or(defaults.nulls),
            columns: defaults.columns.into_iter().chain(own.columns).collect(),
        }
    }
}

impl Settings for FilesSpec {
    fn validate(&self) -> Result<(), Invalid> {
        Invalid::if_empty("path", &self.path)?;
        if let Some(s3) = &self.s3 {
            Invalid::unless(self.path.starts_with("s3://"), "s3", "needs a path like s3://BUCKET")?;
            s3.validate().map_err(|invalid| invalid.within("s3"))?;
        }
        if let Some(gcs) = &self.gcs {
            Invalid::unless(
                self.path.starts_with("gs://"),
                "gcs",
                "needs a path like gs://BUCKET",
            )?;
            gcs.validate().map_err(|invalid| invalid.within("gcs"))?;
        }
        if let Some(azure) = &self.azure {
            let why = "needs a path like az://CONTAINER";
            Invalid::unless(self.path.starts_with("az://"), "azure", why)?;
            azure.validate().map_err(|invalid| invalid.within("azure"))?;
        }
        if let Some(defaults) = &self.defaults {
            defaults.validate().map_err(|invalid| invalid.within("defaults"))?;
        }
        self.tables.iter().try_for_each(|(name, options)| {
            options.validate().map_err(|invalid| invalid.within(&format!("tables.{name}")))
        })
    }

    fn credentials(&self) -> Vec<&Credential> {
        let keys = self.s3.iter();
        keys.flat_map(|s3| [&s3.access_key_id, &s3.secret_access_key, &s3.session_token])
            .flatten()
            .chain(self.gcs.iter().flat_map(Settings::credentials))
            .chain(self.azure.iter().flat_map(Settings::credentials))
            .collect()
    }
}

impl S3Spec {
    pub(super) fn validate(&self) -> Result<(), Invalid> {
        let has_key = self.access_key_id.is_some();
        let is_paired = has_key == self.secret_access_key.is_some();
        Invalid::unless(is_paired, "secretAccessKey", "and accessKeyId must be given together")?;
        Invalid::unless(
            has_key || self.session_token.is_none(),
            "sessionToken",
            "needs accessKeyId",
        )
    }
}

impl FileOptions {
    fn validate(&self) -> Result<(), Invalid> {
        let is_mark = |text: &str| text.len() == 1 && !text.contains(['\r', '\n']);
        let (delimiter, quote) = (self.delimiter.as_deref(), self.quote.as_deref());
        Invalid::unless(
            delimiter.is_none_or(|mark| is_mark(mark) && mark != quote.unwrap_or("\"")),
            "delimiter",
            "must be one ASCII character other than the quote; write a tab as \"\\t\"",
        )?;
        Invalid::unless(
            quote.is_none_or(|mark| mark.is_empty() || is_mark(mark)),
            "quote",
            "must be one ASCII character, or empty",
        )?;
        Invalid::unless(
            self.comment.as_deref().is_none_or(|mark| {
                mark.is_empty() || is_mark(mark) && ![delimiter, quote].contains(&Some(mark))
            }),
            "comment",
            "must be one ASCII character other than the delimiter and the quote, or empty",
        )?;
        Invalid::unless(
            self.data_line.is_none_or(|line| line > self.header_line.unwrap_or(0)),
            "dataLine",
            "must be 1 or more, and greater than headerLine",
        )?;
        self.columns.iter().try_for_each(|(column, name)| {
            let parsed = name.parse::<FileColumnType>();
            parsed.map(drop).map_err(|why| Invalid::new(format!("columns.{column}"), why))
        })
    }
}
