//! What a driver is told. A resource must not be able to make it load other code.
//!
//! DuckDB and SQLite run in this process, so they get only the options listed here, and open their
//! file read-only. The options of other drivers are not known. Those are refused by their words.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use itertools::Itertools;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use tributary_crds::{AdbcSpec, AdbcValue, EmbeddedDatabase, Secrets};
use url::Url;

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
/// Parts of the names of options and URI parameters by which drivers load or run code, or read
/// further options from a file.
const CODE_WORDS: [&str; 17] = [
    "driver",
    "entrypoint",
    "extension",
    "plugin",
    "library",
    "module",
    "manifest",
    "profile",
    "executable",
    "command",
    "process",
    "searchpath",
    "loadflags",
    "classpath",
    "configfile",
    "servicefile",
    "filedsn",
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
            if let Some(password) = Url::parse(text).ok().as_ref().and_then(Url::password) {
                hidden.extend([password.to_owned(), decoded(password)]);
            }
            options.push((name.to_owned(), text.to_owned()));
        }
        hidden.retain(|secret| !secret.is_empty());
        let embedded = match spec.embedded() {
            Some(database) => Some((database, take_file(database, &mut options)?)),
            None => options.iter().try_for_each(refuse_code).map(|()| None)?,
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

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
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

/// Refuses an option that may load code. The error quotes no part of its value.
fn refuse_code((name, value): &(String, String)) -> Result<(), String> {
    let word_in = |name: &str| {
        let letters = name.to_lowercase().replace(|c: char| !c.is_ascii_alphabetic(), "");
        CODE_WORDS.into_iter().find(|word| letters.contains(word))
    };
    let name_of = |before: &str| {
        before.trim_end().rsplit(['?', '&', ';', ' ', '\t', '\n']).next().unwrap_or("").to_owned()
    };
    let value = decoded(value).to_lowercase();
    let is_address =
        ["uri", "url", "dsn", "string"].iter().any(|it| name.to_lowercase().ends_with(it));
    let parameters = value.split('=').tuple_windows().filter(|_| is_address);
    let mut parameters = parameters.map(|(before, after)| (name_of(before), after));
    let in_value = parameters.find_map(|(name, rest)| {
        // To libpq, `sslkey=ENGINE:KEY` names an engine for OpenSSL to load.
        let is_engine =
            name == "sslkey" && rest.split('&').next().is_some_and(|it| it.contains(':'));
        if is_engine { Some("sslkey") } else { word_in(&name) }
    });
    let is_library = |part: &str| {
        part.starts_with(['/', '.', '~']) && (part.ends_with(".so") || part.contains(".so."))
    };
    let library = value.split(['=', '&', ';', ',', ' ', '{', '}', '\'', '"']).any(is_library);
    let is_profile = is_address && value.starts_with("profile:");
    let other = library.then_some("library").or(is_profile.then_some("profile"));
    match word_in(name).or(in_value).or(other) {
        Some(word) => Err(format!(
            "the option {name:?} is not allowed, since by naming a {word} it could load code"
        )),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::refuse_code;

    fn is_refused(name: &str, value: &str) -> bool {
        refuse_code(&(name.to_owned(), value.to_owned())).is_err()
    }

    #[test]
    fn options_that_could_load_code_are_refused() {
        for (name, value) in [
            ("driver", "other"),
            ("Entry_Point", "other"),
            ("adbc.sqlite.load_extension.path", "other"),
            ("anything", "/opt/other.so.1"),
            ("uri", "profile://other"),
            ("uri", "DSN=a;Driver ={other}"),
            ("uri", "mysql://host/db?a=1&plugin%2Ddir=other"),
            ("uri", "postgresql://host/db?sslkey=other:key"),
        ] {
            assert!(is_refused(name, value), "{name}: {value}");
        }
    }

    #[test]
    fn usual_options_pass() {
        for (name, value) in [
            ("password", "driver=7"),
            ("adbc.snowflake.sql.warehouse", "processing"),
            ("uri", "postgresql://me@db.example.so/library?sslmode=require&sslkey=/keys/me.pem"),
            ("uri", "me:secret@account/drivers/public?warehouse=small"),
        ] {
            assert!(!is_refused(name, value), "{name}: {value}");
        }
    }
}
