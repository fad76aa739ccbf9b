//! Finds the masks and filters that hide nothing, because another grant shows what they would hide.
//!
//! Grants add up, so this is allowed, but it is often a slip. Only users and groups that both
//! policies name are considered, since who belongs to a group is not known here.

use std::sync::Arc;

use itertools::Itertools;
use tributary_catalog::{ANY, Catalog, Grant, Policy};
use tributary_sql::spelling::exactly;

use crate::namespace::Namespace;
use crate::{QueryService, User};

pub struct Warning {
    /// The AccessPolicy whose restriction is void.
    pub policy: String,
    pub message: String,
}

/// A grant, and where it is written.
struct Placed<'a> {
    name: &'a str,
    policy: &'a Policy,
    position: usize,
    grant: &'a Grant,
}

impl QueryService {
    pub fn void_restrictions(&self, catalog: &Arc<Catalog>) -> Vec<Warning> {
        let user = User { name: User::ANONYMOUS.into(), groups: Vec::new() };
        let everything = Namespace::new(self, catalog, &user).unrestricted();
        let all = catalog.rules.policies.iter().flat_map(|(name, policy)| {
            let grants = policy.grants.iter().enumerate();
            grants.map(move |(position, grant)| Placed { name, policy, position, grant })
        });
        let all = all.collect_vec();
        let mut warnings = Vec::new();
        for narrow in all.iter().filter(|it| !it.grant.is_whole()) {
            for table in narrow.grant.tables.iter().flatten() {
                warnings.extend(narrow.warnings(table, &all, &everything).into_iter().flatten());
            }
        }
        warnings
    }
}

impl Placed<'_> {
    /// `None` if the table cannot be read, which [`QueryService::examine`] reports.
    fn warnings(&self, table: &str, all: &[Self], everything: &Namespace) -> Option<Vec<Warning>> {
        let entry = everything.find(&[exactly(&self.grant.schema), exactly(table)]).ok()?;
        let schema = everything.columns(&entry).ok()?;
        let columns = schema.fields().iter().map(|it| it.name().as_str()).collect_vec();
        let warning = |wide: &Self| {
            let subjects = common_subjects(self.policy, wide.policy)?;
            let void = void_parts(self.grant, wide.grant, &columns);
            (!void.is_empty()).then(|| Warning {
                policy: self.name.to_owned(),
                message: format!(
                    "spec.grants[{}]: on {}, spec.grants[{}] of AccessPolicy {} makes {} void for \
                     {subjects}, since grants add up",
                    self.position,
                    entry.full_name(),
                    wide.position,
                    wide.name,
                    void.join(" and "),
                ),
            })
        };
        let others = all.iter().filter(|it| it.grant.covers(entry.schema, entry.name));
        Some(others.filter_map(warning).collect())
    }
}

/// The restrictions of `narrow` that hide nothing from someone who also has `wide`.
fn void_parts(narrow: &Grant, wide: &Grant, columns: &[&str]) -> Vec<String> {
    let is_bare = |column: &str| wide.shows(column) && !wide.masks.contains_key(column);
    let shows_as_much = |column: &&str| {
        !narrow.shows(column)
            || is_bare(column)
            || (wide.shows(column) && wide.masks.get(*column) == narrow.masks.get(*column))
    };
    let mut void = Vec::new();
    if narrow.row_filter.is_some() && wide.row_filter.is_none() && columns.iter().all(shows_as_much)
    {
        void.push("the rowFilter".to_owned());
    }
    if wide.row_filter.is_none() || wide.row_filter == narrow.row_filter {
        let masks = narrow.masks.keys().filter(|column| is_bare(column));
        void.extend(masks.map(|column| format!("the mask of {column}")));
    }
    if narrow.columns.is_some() && wide.is_whole() {
        void.push("the list of columns".to_owned());
    }
    void
}

/// Those to whom both policies apply, in words.
fn common_subjects(a: &Policy, b: &Policy) -> Option<String> {
    let is_for_all = |policy: &Policy| policy.users.iter().any(|it| it == ANY);
    let named = |policy: &Policy| {
        let users = policy.users.iter().map(|name| format!("user {name}"));
        users.chain(policy.groups.iter().map(|name| format!("group {name}"))).collect_vec()
    };
    let common = match (is_for_all(a), is_for_all(b)) {
        (true, true) => vec!["everyone".to_owned()],
        (true, false) => named(b),
        (false, true) => named(a),
        (false, false) => named(a).into_iter().filter(|it| named(b).contains(it)).collect(),
    };
    (!common.is_empty()).then(|| common.join(", "))
}
