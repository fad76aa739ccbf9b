//! Writes the first rows of each group as one short read of an index for each group.
//!
//! ```sql
//! SELECT … FROM (<the groups>) g(k) CROSS JOIN LATERAL (
//!     SELECT … FROM events WHERE user_id = g.k ORDER BY at DESC LIMIT 3) t
//! ```
//!
//! The groups are the shipped keys. Without keys, a recursive query skips through the index from
//! each group to the next.

use super::select::Select;
use super::writer::{Input, KEYS_MARKER, Writer};
use crate::{Exact, GroupLimit, Limit, Refusal};

impl Writer<'_> {
    pub(super) fn group_limit(&mut self, limit: &GroupLimit, input: Input<'_>) -> Exact<Select> {
        let Input { select: mut table, columns } = input;
        let term = table.terms.get(limit.group.name())?;
        let group = term.sql.clone();
        if !self.dialect.limits_groups() || self.dialect.grouped(term)? != group {
            return Err(Refusal::inexact("a limit for each group"));
        }
        let has_keys = table.filters.extract_if(.., |it| it == KEYS_MARKER).count() > 0;
        if has_keys && !matches!(&self.key_terms[..], [only] if only.text == group) {
            return Err(Refusal::new("the keys are not those of the groups"));
        }
        let mut groups = self.all_groups(&table, &group);
        if has_keys {
            self.all_keys = Some(std::mem::replace(&mut groups, KEYS_MARKER.to_owned()));
        }

        let alias = self.alias();
        let mut first_rows = |condition: String| {
            let mut select = table.clone();
            select.filters.push(condition);
            let first = Limit { order: limit.order.clone(), skip: 0, fetch: Some(limit.fetch) };
            let select = self.limit(&first, Input { select, columns })?;
            self.subquery(&Input { select, columns })
        };
        let mut rows = first_rows(format!("({group} = {alias}.k)"))?;
        // No shipped key is NULL.
        if limit.has_nulls && !has_keys {
            let condition = format!("({alias}.k IS NULL AND {group} IS NULL)");
            let nulls = first_rows(condition)?;
            let name = rows.from.rsplit(' ').next().unwrap_or_default();
            rows.from = format!(
                "(SELECT * FROM {} UNION ALL SELECT * FROM {}) {name}",
                rows.from, nulls.from
            );
        }
        let from = format!("({groups}) {alias}(k) CROSS JOIN LATERAL {}", rows.from);
        Ok(Select { from, is_join: true, ..rows })
    }

    /// A query for each value of `group`, and for one NULL.
    fn all_groups(&mut self, table: &Select, group: &str) -> String {
        let alias = self.alias();
        let least = |condition: String| {
            let mut select = table.clone();
            select.filters.push(condition);
            select.tail = format!(" ORDER BY {group} LIMIT 1");
            select.text(&[group.to_owned()])
        };
        let first = least(format!("({group} IS NOT NULL)"));
        let next = least(format!("({group} > {alias}.k)"));
        format!(
            "WITH RECURSIVE {alias}(k) AS (SELECT ({first}) UNION ALL \
             SELECT ({next}) FROM {alias} WHERE {alias}.k IS NOT NULL) SELECT k FROM {alias}"
        )
    }
}
