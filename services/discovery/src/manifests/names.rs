//! The names that resources may have, and the SQL names that they become.

const RESERVED_SCHEMAS: [&str; 2] = ["system", "information_schema"];

/// The SQL schema of the DataSource called `name`.
pub(crate) fn schema_name(name: &str) -> String {
    name.replace(['-', '.'], "_")
}

pub(crate) fn is_reserved(name: &str) -> bool {
    RESERVED_SCHEMAS.contains(&schema_name(name).to_lowercase().as_str())
}

pub(super) fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-._".contains(c))
}
