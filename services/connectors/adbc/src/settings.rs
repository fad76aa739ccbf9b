//! What a driver is told. A resource must not be able to make it load other code.
//!
//! DuckDB and SQLite run in this process, so they get only the options listed here, and open their
//! file read-only. The options of other drivers are left to [`guard`].

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use itertools::Itertools;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use tributary_crds::{AdbcSpec, AdbcValue, EmbeddedDatabase, Secrets};

use crate::guard;

const DUCKDB_OPTIONS: [&str; 4] =
    ["threads", "memory_limit", "max_memory", "max_temp_directory_size"];
/// DuckDB would take most of the machine's memory, and `--memory-limit` does not count it.
const DUCKDB_MEMORY: &str = "1GiB";
/// In this order, and after all others: the last two forbid further settings.
const DUCKDB_SANDBOX: [(&str, &str); 6] = [
    ("access_mode", "read_only"),
    ("autoinstall_known_extensions", "false"),
    ("autoload_known_extensions", "false"),
    ("allow_community_extensions", "false"),
    ("enable_external_access", "false"),
    ("lock_configuration", "true"),
];

pub(crate) struct Settings {
    pub driver: String,
    embedded: Option<(EmbeddedDatabase, PathBuf)>,
    options: Vec<(String, String)>,
    /// Texts that must not appear in an error.
    secrets: Vec<String>,
}

impl Settings {
    pub(crate) fn new(spec: &AdbcSpec, secrets: &Secrets) -> Result<Self, String> {
        let (mut options, mut hidden) = (Vec::new(), Vec::new());
        let others = spec.options.iter().map(|(name, value)| (name.as_str(), value));
        for (name, value) in spec.uri.iter().map(|uri| ("uri", uri)).chain(others) {
            let text = match value {
                AdbcValue::Text(text) => text,
                AdbcValue::Secret(credential) => {
                    let secret = secrets.get(credential).unwrap_or_default();
                    hidden.push(secret.trim().to_owned());
                    // A file that holds a secret usually ends in a line end.
                    secret.trim_end_matches(['\r', '\n'])
                }
            };
            hidden.extend(guard::secrets_in(name, text));
            options.push((name.to_owned(), text.to_owned()));
        }
        hidden.retain(|secret| !secret.is_empty());
        let embedded = match spec.embedded() {
            Some(database) => Some((database, take_file(database, &mut options)?)),
            None => options.iter().try_for_each(guard::check).map(|()| None)?,
        };
        Ok(Self { driver: spec.driver.clone(), embedded, options, secrets: hidden })
    }

    /// An embedded database's file.
    pub(crate) fn file(&self) -> Option<&Path> {
        self.embedded.as_ref().map(|(_, file)| file.as_path())
    }

    pub(crate) fn entry_point(&self) -> Option<&'static str> {
        matches!(self.embedded, Some((EmbeddedDatabase::DuckDb, _))).then_some("duckdb_adbc_init")
    }

    /// The options with which to open the database once, in order.
    pub(crate) fn options(&self) -> Vec<(String, String)> {
        static OPENED: AtomicU64 = AtomicU64::new(0);
        let owned = |(name, value): (&str, &str)| (name.to_owned(), value.to_owned());
        match &self.embedded {
            None => self.options.clone(),
            Some((EmbeddedDatabase::Sqlite, file)) => {
                let path = percent_encode(file.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
                vec![owned(("uri", &format!("file:{path}?mode=ro")))]
            }
            Some((EmbeddedDatabase::DuckDb, file)) => {
                // It would spill beside the file. It makes and removes this folder by itself.
                let spill =
                    format!("duckdb-{}-{}", std::process::id(), OPENED.fetch_add(1, Relaxed));
                let spill = std::env::temp_dir().join(spill);
                let first = [
                    ("path", &*file.to_string_lossy()),
                    ("temp_directory", &spill.to_string_lossy()),
                    ("memory_limit", DUCKDB_MEMORY),
                ]
                .map(owned);
                let given = self.options.iter().cloned();
                first.into_iter().chain(given).chain(DUCKDB_SANDBOX.map(owned)).collect()
            }
        }
    }

    pub(crate) fn redacted(&self, message: String) -> String {
        self.secrets.iter().fold(message, |message, secret| message.replace(secret, "[redacted]"))
    }
}

/// Takes an embedded database's file out of its options, and checks the others.
fn take_file(
    database: EmbeddedDatabase,
    options: &mut Vec<(String, String)>,
) -> Result<PathBuf, String> {
    let files = options.extract_if(.., |(name, _)| name == "uri" || name == "path").collect_vec();
    let [(_, file)] = &files[..] else {
        return Err("adbc.uri must name the database's file, and no option may name another".into());
    };
    let is_in_force = |(name, value): &(String, String)| {
        DUCKDB_SANDBOX.iter().any(|it| it.0 == name && it.1.eq_ignore_ascii_case(value))
    };
    options.retain(|option| !is_in_force(option));
    let (allowed, advice) = match database {
        EmbeddedDatabase::DuckDb => {
            (&DUCKDB_OPTIONS[..], format!("DuckDB takes only {}", DUCKDB_OPTIONS.join(", ")))
        }
        EmbeddedDatabase::Sqlite => (&[][..], "SQLite takes none".to_owned()),
    };
    if let Some((name, _)) = options.iter().find(|(name, _)| !allowed.contains(&name.as_str())) {
        return Err(format!("the option {name:?} is not allowed; {advice}"));
    }
    // To DuckDB, a path such as `md:x` names an extension.
    std::path::absolute(AdbcSpec::file_of(file)).map_err(|error| format!("adbc.uri: {error}"))
}
