//! Which of a table's earlier states a query asks for.

use std::fmt;

use datafusion::arrow::temporal_conversions::timestamp_us_to_datetime;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum AsOf {
    /// A version's number, or a snapshot's id.
    Version(i64),
    /// The name of a branch or a tag.
    Reference(String),
    /// The last commit at or before this many microseconds since 1970.
    Time(i64),
}

impl fmt::Display for AsOf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Version(number) => write!(f, "version {number}"),
            Self::Reference(name) => write!(f, "version '{name}'"),
            Self::Time(microseconds) => match timestamp_us_to_datetime(*microseconds) {
                Some(time) => write!(f, "{time} UTC"),
                None => write!(f, "{microseconds} microseconds after 1970"),
            },
        }
    }
}
