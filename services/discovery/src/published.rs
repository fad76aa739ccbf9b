//! A DataSource's schema as the operator stores it: gzipped JSON, cut into Secrets, since its
//! statistics hold values from the tables. Parts that are in ConfigMaps are read too.
//!
//! The version is a digest of the bytes, and the DataSource's status names the one in force. The
//! operator writes the parts, then the status, and then removes older parts. A reader takes a
//! version only once the digest matches, so it never sees half a schema.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use flate2::Compression;
use flate2::read::{GzDecoder, GzEncoder};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use kube::api::ObjectMeta;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tributary_catalog::Source;

use crate::manifests::schema_name;
use crate::report::SourceReport;

/// The label on every part of a schema. Its value is the DataSource's UID.
pub const SCHEMA_LABEL: &str = "tributary.dev/schema-of";

/// Increase this when a field changes its meaning. Readers ignore fields that they do not know, and
/// a planner that cannot read a schema discovers the source by itself.
const FORMAT: u32 = 1;
const PART_BYTES: usize = 512 << 10;
const SECRET_TYPE: &str = "tributary.dev/schema";
pub(crate) const PART_KEY: &str = "schema.json.gz.part";

#[derive(Serialize, Deserialize)]
pub(crate) struct Published {
    format: u32,
    #[serde(skip)]
    pub(crate) version: String,
    /// The resources that it was discovered from, as in [`SourceReport::revisions`].
    #[serde(rename = "basis")]
    pub(crate) revisions: String,
    /// The schema that has the DataSource's own name. Empty if there is none.
    source: Source,
    /// The others, by SQL name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    schemas: BTreeMap<String, Source>,
}

impl PartialEq for Published {
    fn eq(&self, other: &Self) -> bool {
        self.version == other.version
    }
}

/// A published schema, and why the operator's last attempt to discover it failed.
#[derive(Clone, PartialEq)]
pub(crate) struct PublishedState {
    pub(crate) schema: Arc<Published>,
    pub(crate) fault: Option<String>,
}

/// One version of a schema, ready to be stored.
pub struct Publication {
    pub version: String,
    pub parts: Vec<Secret>,
}

impl Publication {
    pub fn new(report: &SourceReport) -> io::Result<Self> {
        let (revisions, mut schemas) = (report.revisions.clone(), report.schemas.clone());
        let source = report.schema.as_ref().and_then(|own| schemas.remove(own)).unwrap_or_default();
        let version = String::new();
        let published = Published { format: FORMAT, version, revisions, source, schemas };
        let json = serde_json::to_vec(&published)?;
        let bytes = read_all(GzEncoder::new(json.as_slice(), Compression::fast()))?;
        let version = digest(&bytes);
        let part = |(number, bytes): (usize, &[u8])| Secret {
            metadata: ObjectMeta { name: Some(part_name(&version, number)), ..Default::default() },
            data: Some(BTreeMap::from([(PART_KEY.to_owned(), ByteString(bytes.to_vec()))])),
            immutable: Some(true),
            type_: Some(SECRET_TYPE.to_owned()),
            string_data: None,
        };
        let parts = bytes.chunks(PART_BYTES).enumerate().map(part).collect();
        Ok(Self { version, parts })
    }
}

impl Published {
    /// Each SQL schema of the DataSource called `name`.
    pub(crate) fn sources(&self, name: &str) -> impl Iterator<Item = (String, &Source)> {
        let others = self.schemas.iter().map(|(schema, source)| (schema.clone(), source));
        std::iter::once((schema_name(name), &self.source)).chain(others)
    }

    /// `None` while a part is missing. `find` gives the bytes of the part with a name.
    pub(crate) fn assemble(
        version: &str,
        find: impl Fn(&str) -> Option<Vec<u8>>,
    ) -> Option<io::Result<Self>> {
        let parts: Vec<_> = (0..).map_while(|number| find(&part_name(version, number))).collect();
        let bytes = parts.concat();
        (digest(&bytes) == version).then(|| {
            let published: Self = serde_json::from_slice(&read_all(GzDecoder::new(&bytes[..]))?)?;
            match published.format {
                FORMAT => Ok(Self { version: version.to_owned(), ..published }),
                other => Err(io::Error::other(format!("its format is {other}, not {FORMAT}"))),
            }
        })
    }
}

fn read_all(mut reader: impl io::Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).map(|_| bytes)
}

fn digest(bytes: &[u8]) -> String {
    Sha256::digest(bytes)[..10].iter().map(|byte| format!("{byte:02x}")).collect()
}

fn part_name(version: &str, number: usize) -> String {
    format!("tributary-schema-{version}-{number}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_schema_is_read_only_from_all_of_its_parts() {
        let mut report = SourceReport::default();
        let noise = |number: u32| digest(&number.to_le_bytes());
        let source = report.schemas.entry("a_b".to_owned()).or_default();
        source.unreadable = (0..30_000).map(|n| (noise(n), noise(!n))).collect();
        let Publication { version, parts } = Publication::new(&report).unwrap();
        let assemble = |parts: &[Secret]| {
            let named = |name: &str| {
                let part = parts.iter().find(|part| part.metadata.name.as_deref() == Some(name))?;
                Some(part.data.as_ref()?[PART_KEY].0.clone())
            };
            Published::assemble(&version, named)
        };

        assert!(parts.len() > 1);
        assert_eq!(assemble(&parts).unwrap().unwrap().schemas, report.schemas);
        assert!(assemble(&parts[1..]).is_none());
        assert!(assemble(&parts[..1]).is_none());
    }
}
