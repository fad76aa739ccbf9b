//! The CustomResourceDefinitions, generated from the types.

use kube::CustomResourceExt;
use serde_json::{Value, json};

use crate::{AccessPolicy, DataSource, Materialization, QueryEngine, VirtualView, WorkerPool};

const HEADER: &str = "# Generated from the types in crds/src by `make crds`. Do not edit.\n";

/// Every definition, as one YAML stream.
pub fn definitions() -> Result<String, serde_norway::Error> {
    let documents = each_definition().into_iter().map(|it| serde_norway::to_string(&it));
    Ok(HEADER.to_owned() + &documents.collect::<Result<Vec<_>, _>>()?.join("---\n"))
}

pub fn each_definition() -> Vec<Value> {
    let schema_name = name_rule(
        "!(self.metadata.name in ['system', 'information-schema', 'information.schema'])",
        "the schemas system and information_schema are reserved",
    );
    // The name becomes part of a Service's.
    let pool_name = name_rule(
        "self.metadata.name.matches('^[a-z0-9-]{1,46}$')",
        "must have at most 46 characters, and no dot",
    );
    vec![
        definition::<QueryEngine>(
            None,
            "string",
            &[("Engine", ".status.engine"), ("Version", ".status.version")],
        ),
        definition::<DataSource>(
            Some(schema_name),
            "string",
            &[("Schema", ".status.schema"), ("Tables", ".status.tables")],
        ),
        definition::<WorkerPool>(
            Some(pool_name),
            "integer",
            &[("Desired", ".spec.replicas"), ("Available", ".status.readyReplicas")],
        ),
        definition::<VirtualView>(None, "string", &[("Schema", ".spec.schema")]),
        definition::<AccessPolicy>(
            None,
            "string",
            &[("Users", ".spec.users"), ("Groups", ".spec.groups")],
        ),
        definition::<Materialization>(
            None,
            "integer",
            &[("Tables", ".status.tables"), ("Loaded", ".status.readyTables")],
        ),
    ]
}

fn name_rule(rule: &str, message: &str) -> Value {
    json!([{"rule": rule, "message": format!("metadata.name: {message}")}])
}

/// `columns` are the titles and paths that `kubectl get` prints before those common to all kinds.
fn definition<K: CustomResourceExt>(
    rules: Option<Value>,
    column_type: &str,
    columns: &[(&str, &str)],
) -> Value {
    let mut definition = json!(K::crd());
    let version = &mut definition["spec"]["versions"][0];
    if let Some(rules) = rules {
        version["schema"]["openAPIV3Schema"]["x-kubernetes-validations"] = rules;
    }
    tidy(&mut version["schema"]);

    let ready = |name: &str, field: &str, priority: i32| {
        let path = format!(".status.conditions[?(@.type==\"Ready\")].{field}");
        json!({"name": name, "type": "string", "jsonPath": path, "priority": priority})
    };
    let mut columns: Vec<_> = columns
        .iter()
        .map(|(name, path)| json!({"name": name, "type": column_type, "jsonPath": path}))
        .collect();
    columns.extend([
        ready("Ready", "status", 0),
        ready("Reason", "reason", 0),
        json!({"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}),
        ready("Message", "message", 1),
    ]);
    version["additionalPrinterColumns"] = columns.into();
    definition
}

/// Drops Rust's integer formats, of which the API server warns, and the line ends of doc comments.
fn tidy(schema: &mut Value) {
    let Some(fields) = schema.as_object_mut() else { return };
    fields.retain(|key, value| {
        key != "format" || !value.as_str().is_some_and(|format| format.starts_with("uint"))
    });
    if let Some(Value::String(text)) = fields.get_mut("description") {
        *text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    }
    fields.values_mut().for_each(tidy);
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_committed_definitions_match_the_types() {
        let generated = super::definitions().unwrap();
        let chart = include_str!("../../charts/tributary/crds/crds.yaml");
        assert!(include_str!("../crds.yaml") == generated, "run `make crds`");
        assert!(chart == generated, "run `make crds`");
    }
}
