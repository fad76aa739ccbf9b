//! Says what is wrong with a manifest in the words of YAML, not of Rust.

use serde::de::DeserializeOwned;
use serde_json::Value;
use tributary_crds::Invalid;

const MIN_SIMILARITY: f64 = 0.6;

/// A suffix for an error about `given`: the closest of `known`, or nothing if none is close.
pub(crate) fn did_you_mean<S: AsRef<str>>(
    given: &str,
    known: impl IntoIterator<Item = S>,
) -> String {
    let given = given.to_lowercase();
    let similarity = |name: &str| {
        let name = name.to_lowercase();
        let extends = name.starts_with(&given) || given.starts_with(&name);
        strsim::normalized_damerau_levenshtein(&given, &name).max(if extends {
            MIN_SIMILARITY
        } else {
            0.0
        })
    };
    (known.into_iter())
        .map(|name| (similarity(name.as_ref()), name))
        .filter(|(similarity, _)| *similarity >= MIN_SIMILARITY)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| format!("; did you mean {:?}?", name.as_ref()))
        .unwrap_or_default()
}

pub(super) fn deserialize<T: DeserializeOwned>(value: &Value) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        Invalid::new(path.trim_start_matches('.'), reword(&error.inner().to_string()))
    })
}

fn reword(message: &str) -> String {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    match quoted.as_slice() {
        [given, known @ ..] if message.starts_with("unknown field") => {
            format!("unknown field{}", alternatives(given, known))
        }
        [given, known @ ..] if message.starts_with("unknown variant") => {
            format!("unknown value {given:?}{}", alternatives(given, known))
        }
        [field] if message.starts_with("missing field") => format!("needs the field {field:?}"),
        // What was found is not repeated: it may be a URL with its password.
        _ => match message.rsplit_once(", expected ") {
            Some((_, expected)) => format!("must be {}", type_name(expected)),
            None => message.to_owned(),
        },
    }
}

pub(super) fn alternatives(given: &str, known: &[&str]) -> String {
    match did_you_mean(given, known) {
        hint if hint.is_empty() => format!("; expected one of {}", known.join(", ")),
        hint => hint,
    }
}

fn type_name(expected: &str) -> &str {
    match expected {
        "a string" => "text; put it in quotes if it looks like a number",
        "a sequence" => "a list",
        "a boolean" => "true or false",
        "u16" => "a whole number up to 65535, without quotes",
        "u8" | "u32" | "u64" | "i8" | "i32" | "usize" => "a whole number in range, without quotes",
        "string or map" => "one of the documented words",
        _ if expected == "a map" || expected.starts_with("struct ") => "a mapping of fields",
        _ => expected,
    }
}
