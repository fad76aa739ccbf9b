//! Loads the files and URLs that a command line names.

use std::collections::BTreeMap;
use std::path::PathBuf;

use tributary_crds::Invalid;

use super::declared::{Declared, Origin, declare};
use super::error::ManifestError;
use super::files::{File, read_all};
use super::set::Manifests;

/// Where a command line says the resources are. It has no `Debug`, since URLs hold passwords.
#[derive(Clone, Default)]
pub struct Inputs {
    /// Files, and folders to search for `.yaml` and `.yml` files.
    pub paths: Vec<PathBuf>,
    /// Each `NAME=URL`, or a bare URL that is named after its database or file.
    pub sources: Vec<String>,
}

impl Manifests {
    /// Reads the inputs. A reference to a missing engine or Secret is not an error here: it
    /// fails only the resource that makes it.
    pub fn load(inputs: &Inputs) -> Result<Self, ManifestError> {
        Self::parse(&read_all(&inputs.paths)?, &inputs.sources)
    }

    pub(crate) fn parse(files: &[File], urls: &[String]) -> Result<Self, ManifestError> {
        let mut manifests = Self::default();
        let mut faults = Vec::new();
        for file in files {
            manifests.add_file(file, &mut faults);
        }
        faults.extend(urls.iter().filter_map(|url| manifests.add_url(url).err()));
        faults.extend(invalid(&manifests.engines));
        faults.extend(invalid(&manifests.sources));
        faults.extend(invalid(&manifests.views));
        faults.extend(invalid(&manifests.policies));
        faults.extend(invalid(&manifests.materializations));
        if faults.is_empty() { Ok(manifests) } else { Err(ManifestError(faults)) }
    }

    /// The manifests to use when `files` fail to load: these, with the policies from `files`.
    /// An error in another resource must not delay a policy. An error that may be in a policy
    /// denies all access.
    pub(crate) fn with_policies_of(&self, files: &[File], error: &ManifestError) -> Self {
        const KIND: &str = "AccessPolicy";
        let breaks_policy_file = |fault: &str, file: &File| {
            file.text.contains(KIND)
                && fault.starts_with(&format!("{}: invalid YAML", file.path.display()))
        };
        let concerns_policy = |fault: &String| {
            fault.contains(KIND) || files.iter().any(|file| breaks_policy_file(fault, file))
        };
        let mut read = Self::default();
        if error.0.iter().any(concerns_policy) {
            tracing::error!("all access is closed until the AccessPolicies can be read");
            let unreadable = Err(Invalid::new("", "cannot be read"));
            declare(&mut read.policies, Origin::new(KIND, "", ""), unreadable).ok();
        } else {
            files.iter().for_each(|file| read.add_file(file, &mut Vec::new()));
        }
        let policies = if read.policies.is_empty() { self.policies.clone() } else { read.policies };
        Self { policies, ..self.clone() }
    }
}

fn invalid<T>(declared: &BTreeMap<String, Declared<T>>) -> impl Iterator<Item = String> {
    declared.values().filter_map(|resource| Some(resource.valid().err()?.message))
}
