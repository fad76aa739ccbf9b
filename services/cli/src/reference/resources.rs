//! A table for each kind, from the schema that the API server is given.

use serde_json::Value;

use super::{code, prose, table};

/// Kubernetes' own types, whose fields its manual describes.
const KUBERNETES_FIELDS: [&str; 3] = ["conditions", "resources", "tolerations"];

pub(super) fn page() -> String {
    let section = |definition: &Value| {
        let kind = definition["spec"]["names"]["kind"].as_str().unwrap_or_default();
        let schema = &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
        let mut fields = Fields::default();
        for part in ["spec", "status"] {
            fields.add_all(part, &schema["properties"][part]);
        }
        let table = table(["field", "type", "meaning"], fields.rows);
        format!("\n## {kind}\n\n{}\n{table}", description(schema))
    };
    let sections: String = tributary_crds::each_definition().iter().map(section).collect();
    format!("\nEach has `apiVersion: {}`.\n{sections}", tributary_crds::API_VERSION)
}

#[derive(Default)]
struct Fields<'a> {
    rows: Vec<[String; 3]>,
    /// Each set of fields that has been listed, and under which path.
    listed: Vec<(&'a Value, String)>,
}

impl<'a> Fields<'a> {
    fn add_all(&mut self, path: &str, object: &'a Value) {
        let properties = object["properties"].as_object().into_iter().flatten();
        let mut properties: Vec<_> = properties.collect();
        properties.sort_by_key(|(name, _)| *name);
        for (name, field) in properties {
            let mut required = object["required"].as_array().into_iter().flatten();
            let suffix = if required.any(|it| it == name) { ", required" } else { "" };
            self.add(
                format!("{path}.{name}"),
                field,
                suffix,
                KUBERNETES_FIELDS.contains(&name.as_str()),
            );
        }
    }

    fn add(&mut self, path: String, field: &'a Value, suffix: &str, is_kubernetes_type: bool) {
        let (inner_path, inner) = match (field.get("items"), field.get("additionalProperties")) {
            (Some(item), _) => (format!("{path}[]"), item),
            (_, Some(value)) => (format!("{path}.NAME"), value),
            _ => (path.clone(), field),
        };
        let properties = inner.get("properties").filter(|_| !is_kubernetes_type);
        let same = self.listed.iter().find(|(listed, _)| Some(*listed) == properties);
        let kind = same.map_or_else(|| type_of(field), |(_, other)| format!("as `{other}`"));
        let unlisted = properties.filter(|_| same.is_none());
        self.rows.push([code(&path), kind + suffix, description(field)]);
        if let Some(properties) = unlisted {
            self.listed.push((properties, path));
            self.add_all(&inner_path, inner);
        }
    }
}

fn type_of(field: &Value) -> String {
    if let Some(allowed) = field["enum"].as_array() {
        return allowed.iter().filter_map(Value::as_str).map(code).collect::<Vec<_>>().join(", ");
    }
    match (field.get("items"), field.get("additionalProperties")) {
        (Some(item), _) => format!("list of {}", type_of(item)),
        (_, Some(value)) => format!("map of {}", type_of(value)),
        _ if field["x-kubernetes-preserve-unknown-fields"] == true && field["type"].is_null() => {
            "string or secret".to_owned()
        }
        _ => field["type"].as_str().unwrap_or("quantity").to_owned(),
    }
}

fn description(schema: &Value) -> String {
    prose(schema["description"].as_str().unwrap_or_default())
}
