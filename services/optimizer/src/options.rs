//! The settings that steer placement.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use itertools::Itertools;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub pushdown: Pushdown,
    pub join_method: JoinMethod,
    /// The only engine to use for the tables it holds.
    pub engine: Option<String>,
    /// By engine: the time to read a page at random, where this query was found waiting for that.
    pub slow_storage: BTreeMap<String, Duration>,
    /// The engines that have run out of memory in this query.
    pub exhausted: BTreeSet<String>,
    /// Set once a plan with staging has failed.
    pub without_staging: bool,
    /// Set for the replicator, which reads each engine over one connection.
    pub one_connection: bool,
    /// How many attempts have read the first rows of a table, and found too few for a limit.
    pub short_pages: u32,
}

impl Options {
    /// Whether keys go to the engine in many small statements.
    pub fn prefers_lookups(&self, engine: &str) -> bool {
        self.join_method == JoinMethod::Lookup || self.slow_storage.contains_key(engine)
    }

    pub(crate) fn stages(&self) -> bool {
        (self.pushdown, self.join_method) == (Pushdown::Auto, JoinMethod::Auto)
            && !self.without_staging
    }

    pub fn ships_keys(&self) -> bool {
        self.pushdown == Pushdown::Auto
            && matches!(self.join_method, JoinMethod::Auto | JoinMethod::Lookup)
    }
}

/// Defines a setting's values together with their spellings.
macro_rules! setting {
    ($(#[$doc:meta])* $name:ident { $($(#[$attribute:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $name {
            $($(#[$attribute])* $variant,)+
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Self::$variant => $word,)+
                })
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(word: &str) -> Result<Self, String> {
                let values = [$(Self::$variant),+];
                let found = values.iter().find(|value| value.to_string().eq_ignore_ascii_case(word));
                found.copied().ok_or_else(|| format!("expected one of {}", values.iter().join(", ")))
            }
        }
    };
}

setting! {
    /// How much of a query engines may do.
    Pushdown {
        /// By cost.
        #[default]
        Auto = "auto",
        /// The largest connected piece per engine.
        Always = "always",
        /// Columns, filters, and limits without an order.
        Scan = "scan",
        /// Columns only.
        Off = "off",
    }
}

setting! {
    /// How the joins that we run find their matches.
    JoinMethod {
        #[default]
        Auto = "auto",
        Hash = "hash",
        Merge = "merge",
        /// Ship keys wherever that is possible.
        Lookup = "lookup",
    }
}
