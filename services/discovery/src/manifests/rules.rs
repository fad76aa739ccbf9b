//! VirtualViews and AccessPolicies. Their SQL is only carried here; a planner binds it.

use std::collections::BTreeMap;

use serde_json::Value;
use tributary_catalog::{Grant, Policy, Rules, View};
use tributary_crds::{AccessPolicySpec, GrantSpec, Invalid, ViewSecurity, VirtualViewSpec};

use super::declared::{Origin, declare};
use super::names::{is_reserved, schema_name};
use super::set::Manifests;
use super::spec::spec_of;
use crate::report::RuleReport;

impl Manifests {
    /// Of two VirtualViews that would have the same SQL name, the one added first keeps it.
    pub(super) fn add_view(&mut self, origin: Origin, document: &Value) -> Result<(), String> {
        let spec = spec_of(document).and_then(|spec: VirtualViewSpec| {
            spec.validate().map_err(|invalid| invalid.within("spec"))?;
            if is_reserved(spec.schema()) {
                return Err(Invalid::new("spec.schema", "is reserved"));
            }
            let (schema, name) = (schema_name(spec.schema()), schema_name(&origin.name));
            let owner = self.views.iter().find(|(other, declared)| {
                schema_name(other) == name
                    && declared.spec.as_ref().is_ok_and(|it| schema_name(it.schema()) == schema)
            });
            owner.map_or(Ok(spec), |(owner, _)| {
                let message = format!("{schema}.{name} already belongs to VirtualView {owner:?}");
                Err(Invalid::new("metadata.name", message))
            })
        });
        declare(&mut self.views, origin, spec)
    }

    pub(super) fn add_policy(&mut self, origin: Origin, document: &Value) -> Result<(), String> {
        let spec = spec_of(document).and_then(|spec: AccessPolicySpec| {
            spec.validate().map_err(|invalid| invalid.within("spec")).map(|()| spec)
        });
        declare(&mut self.policies, origin, spec)
    }

    pub(crate) fn has_policies(&self) -> bool {
        !self.policies.is_empty()
    }

    pub(crate) fn rule_reports(&self) -> BTreeMap<(String, String), RuleReport> {
        let views = self.views.values().map(|it| (&it.origin, it.valid().err()));
        let policies = self.policies.values().map(|it| (&it.origin, it.valid().err()));
        let entry = |(origin, invalid): (&Origin, _)| {
            let key = (origin.kind.clone(), origin.name.clone());
            (key, RuleReport { revision: origin.revision.clone(), invalid })
        };
        views.chain(policies).map(entry).collect()
    }

    /// An invalid policy is kept with no grants, so that it still denies access.
    pub(crate) fn rules(&self) -> Rules {
        let mut rules = Rules { requires_policies: self.requires_policies, ..Rules::default() };
        for (name, declared) in &self.views {
            if let Ok(spec) = &declared.spec {
                let view = View {
                    resource: name.clone(),
                    sql: spec.sql.clone(),
                    is_definer: spec.security == ViewSecurity::Definer,
                    description: spec.description.clone(),
                };
                let schema = rules.views.entry(schema_name(spec.schema())).or_default();
                schema.insert(schema_name(name), view);
            }
        }
        for (name, declared) in &self.policies {
            rules
                .policies
                .insert(name.clone(), declared.spec.clone().map(policy).unwrap_or_default());
        }
        rules
    }
}

fn policy(AccessPolicySpec { users, groups, grants }: AccessPolicySpec) -> Policy {
    let grant = |GrantSpec { schema, tables, columns, row_filter, masks }| Grant {
        schema: schema_name(&schema),
        tables,
        columns,
        row_filter,
        masks,
    };
    Policy { users, groups, grants: grants.into_iter().map(grant).collect() }
}
