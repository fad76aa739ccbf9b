//! Judges the options of a driver that we know nothing of, by their words.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use itertools::Itertools;
use percent_encoding::percent_decode_str;

/// Parts of the names by which drivers load or run code, or read further options from a file.
const CODE_WORDS: &str = "driver entrypoint extension plugin library module manifest profile \
    executable command process searchpath loadflags classpath configfile servicefile filedsn";
/// The ends of the names by which they open files.
const FILE_WORDS: &str =
    "file filename path dir directory folder sslca sslcert sslcrl sslkey sslrootcert service";
const SECRET_WORDS: &str = "password pwd passphrase passcode token secret key";

static FORBIDS_FILES: AtomicBool = AtomicBool::new(false);

/// Refuses options that name a file from here on. In a cluster, a resource must not reach the pod's.
pub fn forbid_driver_files() {
    FORBIDS_FILES.store(true, Relaxed);
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

fn letters(name: &str) -> String {
    name.to_lowercase().replace(|c: char| !c.is_ascii_alphabetic(), "")
}

fn is_address(name: &str) -> bool {
    ["uri", "url", "dsn", "string"].iter().any(|it| letters(name).ends_with(it))
}

fn is_secret(name: &str) -> bool {
    SECRET_WORDS.split(' ').any(|word| name.ends_with(word))
}

/// The option, and the parameters in its value if that is an address. Names are only their letters.
fn parameters(name: &str, value: &str) -> Vec<(String, String)> {
    const BETWEEN: [char; 6] = ['?', '&', ';', ' ', '\t', '\n'];
    let inner = value.split('=').tuple_windows().filter(|_| is_address(name));
    let inner = inner.map(|(before, after): (&str, &str)| {
        let name = before.trim_end().rsplit(BETWEEN).next().unwrap_or_default();
        let value = after.trim_start().split(BETWEEN).next().unwrap_or_default();
        (letters(name), value.trim_matches(['\'', '"', '{', '}']).to_owned())
    });
    inner.chain([(letters(name), value.to_owned())]).collect()
}

/// The passwords and the like in an option, which a driver may quote in an error.
pub(crate) fn secrets_in(name: &str, value: &str) -> Vec<String> {
    let named = parameters(name, value).into_iter().filter(|(name, _)| is_secret(name));
    let rest = value.split_once("://").map_or(value, |(_, rest)| rest);
    let login = rest.rsplit_once('@').filter(|_| is_address(name));
    let password = login.and_then(|(login, _)| Some(login.split_once(':')?.1.to_owned()));
    named.map(|(_, value)| value).chain(password).flat_map(|it| [decoded(&it), it]).collect()
}

fn loads_code((name, value): &(String, String)) -> bool {
    let is_library = |part: &str| {
        part.starts_with(['/', '.', '~']) && (part.ends_with(".so") || part.contains(".so."))
    };
    CODE_WORDS.split(' ').any(|word| name.contains(word))
        || value.split([',', ' ']).any(is_library)
        || is_address(name) && value.starts_with("profile:")
        // To libpq, `ENGINE:KEY` names an engine for OpenSSL to load.
        || name == "sslkey" && value.contains(':')
}

fn opens_file((name, value): &(String, String)) -> bool {
    let is_path = ["/", "./", "../", "~/", "file:"].iter().any(|start| value.starts_with(start));
    // The last is a way to log in, such as `json_credential_file`.
    let is_file = FILE_WORDS.split(' ').any(|word| name.ends_with(word))
        || is_path && !is_secret(name)
        || value.ends_with("_file");
    is_file && !name.ends_with("httppath")
}

/// The error quotes no part of the value.
pub(crate) fn check((name, value): &(String, String)) -> Result<(), String> {
    let why = refusal(name, value, FORBIDS_FILES.load(Relaxed));
    why.map_or(Ok(()), |why| Err(format!("the option {name:?} is not allowed, since it {why}")))
}

fn refusal(name: &str, value: &str, forbids_files: bool) -> Option<&'static str> {
    let all = parameters(name, &decoded(value).to_lowercase());
    let code = all.iter().any(loads_code).then_some("could load code");
    code.or((forbids_files && all.iter().any(opens_file)).then_some("could open a file of the pod"))
}

#[cfg(test)]
mod tests {
    use super::{refusal, secrets_in};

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
            assert_eq!(refusal(name, value, false), Some("could load code"), "{name}: {value}");
        }
    }

    #[test]
    fn options_that_name_files_are_refused_only_in_a_cluster() {
        for (name, value) in [
            ("uri", "postgresql://host/db?passfile=pgpass"),
            ("uri", "host=a sslkey = 'me.pem'"),
            ("auth_credentials", "/keys/me.json"),
            ("auth_type", "json_credential_file"),
        ] {
            assert!(refusal(name, value, true).is_some(), "{name}: {value}");
            assert_eq!(refusal(name, value, false), None, "{name}: {value}");
        }
    }

    #[test]
    fn usual_options_pass() {
        for (name, value) in [
            ("password", "/driver=7"),
            ("adbc.snowflake.sql.warehouse", "processing"),
            ("databricks.http_path", "/sql/1.0"),
            ("uri", "postgresql://me@db.example.so/library?sslmode=require"),
            ("uri", "me:secret@account/drivers/public?warehouse=small"),
        ] {
            assert_eq!(refusal(name, value, true), None, "{name}: {value}");
        }
    }

    #[test]
    fn passwords_are_found_in_addresses() {
        for uri in
            ["a://h/db?password=5%x&b=1", "host=h password=5%x", "me:5%x@account", "a://me:5%x@h"]
        {
            assert_eq!(secrets_in("uri", uri), ["5%x", "5%x"], "{uri}");
        }
    }
}
