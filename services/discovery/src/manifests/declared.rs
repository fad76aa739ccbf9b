//! One resource as it was written: its origin, and its spec or the reason why that is invalid.

use std::collections::BTreeMap;

use tributary_crds::Invalid;

use crate::report::Problem;

#[derive(Clone, PartialEq)]
pub(crate) struct Declared<T> {
    pub(crate) origin: Origin,
    pub(crate) spec: Result<T, Invalid>,
}

/// Which resource something is, and where it was written.
#[derive(Clone, PartialEq)]
pub(crate) struct Origin {
    pub(super) kind: String,
    pub(super) name: String,
    /// Empty in a cluster, where faults are shown on the resource itself.
    pub(crate) place: String,
    /// In a cluster, its [`revision`].
    pub(crate) revision: String,
    pub(crate) generation: i64,
}

impl Origin {
    pub(super) fn new(kind: &str, name: &str, place: &str) -> Self {
        let [kind, name, place] = [kind, name, place].map(str::to_owned);
        Self { kind, name, place, revision: String::new(), generation: 0 }
    }

    /// Prefixes `fault` with the file, and with the kind and name of the resource.
    pub(crate) fn error_message(&self, fault: impl std::fmt::Display) -> String {
        let colon = if self.place.is_empty() { "" } else { ": " };
        format!("{}{colon}{} {:?}: {fault}", self.place, self.kind, self.name)
    }
}

impl<T> Declared<T> {
    pub(crate) fn valid(&self) -> Result<&T, Problem> {
        self.spec
            .as_ref()
            .map_err(|invalid| Problem::new("Invalid", self.origin.error_message(invalid)))
    }
}

/// Adds a resource to those of its kind, unless its name is taken.
pub(super) fn declare<T>(
    declared: &mut BTreeMap<String, Declared<T>>,
    origin: Origin,
    spec: Result<T, Invalid>,
) -> Result<(), String> {
    if let Some(first) = declared.get(&origin.name) {
        return Err(
            origin.error_message(format!("is a duplicate of the one in {}", first.origin.place))
        );
    }
    declared.insert(origin.name.clone(), Declared { origin, spec });
    Ok(())
}
