//! Whether a policy grants nothing beyond those in force. SQL is only compared as text, so a changed
//! filter or mask counts as widening.

use itertools::Itertools;
use tributary_catalog::ANY;
use tributary_crds::{AccessPolicySpec, GrantSpec};

use crate::manifests::Manifests;

pub(super) fn is_within(policy: &AccessPolicySpec, in_force: &Manifests) -> bool {
    let all = in_force.policies.values().flat_map(|it| &it.spec).collect_vec();
    let has_grants = |names_subject: &dyn Fn(&AccessPolicySpec) -> bool| {
        let own = all.iter().filter(|it| names_subject(it) || it.users.iter().any(|it| it == ANY));
        let held = own.flat_map(|it| &it.grants).collect_vec();
        policy.grants.iter().all(|grant| held.iter().any(|wide| includes(wide, grant)))
    };
    policy.users.iter().all(|user| has_grants(&|it| it.users.contains(user)))
        && policy.groups.iter().all(|group| has_grants(&|it| it.groups.contains(group)))
}

fn includes(wide: &GrantSpec, narrow: &GrantSpec) -> bool {
    // A new mask could show a column that was hidden, unless none was.
    let shows_all_columns = wide.columns.is_none() && wide.masks.is_empty();
    (wide.schema == ANY || wide.schema == narrow.schema)
        && lists_all(wide.tables.as_deref(), narrow.tables.as_deref())
        && lists_all(wide.columns.as_deref(), narrow.columns.as_deref())
        && (wide.row_filter.is_none() || wide.row_filter == narrow.row_filter)
        && (shows_all_columns || wide.masks == narrow.masks)
}

/// `None` stands for every name.
fn lists_all(wide: Option<&[String]>, narrow: Option<&[String]>) -> bool {
    wide.is_none_or(|wide| narrow.is_some_and(|names| names.iter().all(|it| wide.contains(it))))
}
