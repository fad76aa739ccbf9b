//! Finds what is wrong with views and policies before a user's query does.

use std::sync::Arc;

use tributary_catalog::{ANY, Catalog, Grant, Policy};

use crate::namespace::{Entry, Namespace, Object};
use crate::sql::Tables;
use crate::{Error, QueryService, Result, User};
use tributary_sql::spelling::{exactly, qualified};

/// Whether one VirtualView or AccessPolicy works.
pub struct Finding {
    pub kind: &'static str,
    pub resource: String,
    pub outcome: Result<()>,
}

impl QueryService {
    /// Binds every view and policy of `catalog` against its tables, without contacting any engine.
    pub fn examine(&self, catalog: &Catalog) -> Vec<Finding> {
        let user = User { name: User::ANONYMOUS.into(), groups: Vec::new() };
        let catalog = &Arc::new(catalog.clone());
        let everything = Namespace::new(self, catalog, &user).unrestricted();
        let views =
            catalog.rules.views.iter().flat_map(|(schema, views)| {
                views.iter().map(move |(name, view)| (schema, name, view))
            });
        let views = views.map(|(schema, name, view)| Finding {
            kind: "VirtualView",
            resource: view.resource.clone(),
            outcome: examine_view(&everything, schema, name),
        });
        let policies = catalog.rules.policies.iter().map(|(name, policy)| Finding {
            kind: "AccessPolicy",
            resource: name.clone(),
            outcome: examine_policy(&everything, policy),
        });
        views.chain(policies).collect()
    }
}

fn examine_view(everything: &Namespace, schema: &str, name: &str) -> Result<()> {
    match everything.find(&[exactly(schema), exactly(name)])? {
        view @ Entry { object: Object::View(_), .. } => {
            Tables::new(everything).validate(&view, &[])
        }
        _ => Err(Error::invalid(format!("a table is already named {}", qualified(schema, name)))),
    }
}

fn examine_policy(everything: &Namespace, policy: &Policy) -> Result<()> {
    policy.grants.iter().enumerate().try_for_each(|(at, grant)| {
        let outcome = examine_grant(everything, grant);
        outcome.map_err(|error| Error::invalid(format!("spec.grants[{at}]: {}", error.message())))
    })
}

fn examine_grant(everything: &Namespace, grant: &Grant) -> Result<()> {
    if grant.schema != ANY {
        everything.schema(&exactly(&grant.schema))?;
        for table in grant.tables.iter().flatten() {
            let entry = everything.find(&[exactly(&grant.schema), exactly(table)])?;
            Tables::new(everything).validate(&entry, &[grant])?;
        }
    }
    Ok(())
}
