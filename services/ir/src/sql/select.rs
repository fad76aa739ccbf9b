//! One `SELECT` under construction.

use super::expression::Terms;

pub(super) const ALWAYS: &str = "(1 = 1)";

/// The last clause in use, in SQL's order of evaluation. An operator that belongs to an earlier
/// clause needs a subquery.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Clause {
    #[default]
    Where,
    GroupBy,
    Window,
    Limit,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Select {
    pub(super) terms: Terms,
    pub(super) from: String,
    /// Whether `from` needs brackets as the right side of a join.
    pub(super) is_join: bool,
    /// Whether some term is more than a column of `from`. An outer join would not make it NULL.
    pub(super) computes: bool,
    pub(super) filters: Vec<String>,
    pub(super) groups: Vec<String>,
    /// For an aggregate without groups, the names of its functions. One of them must be
    /// selected, or the `SELECT` would not aggregate at all.
    pub(super) scalar_aggregates: Option<Vec<String>>,
    pub(super) having: Vec<String>,
    /// `ORDER BY … LIMIT …`, or empty.
    pub(super) tail: String,
    pub(super) reached: Clause,
}

impl Select {
    pub(super) fn text(&self, outputs: &[String]) -> String {
        let outputs = if outputs.is_empty() { "1".to_owned() } else { outputs.join(", ") };
        let mut text = format!("SELECT {outputs} FROM {}", self.from);
        for (keyword, items, separator) in [
            (" WHERE ", &self.filters, " AND "),
            (" GROUP BY ", &self.groups, ", "),
            (" HAVING ", &self.having, " AND "),
        ] {
            if !items.is_empty() {
                text += keyword;
                text += &items.join(separator);
            }
        }
        text + &self.tail
    }

    pub(super) fn joined_to(&mut self, keyword: &str, right: &Self, conditions: &[String]) {
        let on = if conditions.is_empty() { ALWAYS.to_owned() } else { conditions.join(" AND ") };
        self.from = match right.is_join {
            true => format!("{} {keyword} ({}) ON {on}", self.from, right.from),
            false => format!("{} {keyword} {} ON {on}", self.from, right.from),
        };
        self.is_join = true;
        self.computes |= right.computes;
    }
}
