//! Makes a QueryEngine and a DataSource out of one URL or path.
//!
//! No error here repeats a database's URL, nor a part of it that may belong to the password.

use std::collections::BTreeMap;
use std::path::Path;

use percent_encoding::percent_decode_str;
use serde_json::{Value, json};
use url::Url;

use super::declared::{Origin, declare};
use super::names::{is_name, is_reserved, schema_name};
use super::set::Manifests;
use super::spec::{engine_spec, source_spec, with_absolute_path};

const PLACE: &str = "the command line";
const SQLITE_EXTENSIONS: [&str; 4] = ["db", "db3", "sqlite", "sqlite3"];
const ENCODE_HINT: &str = "percent-encode any of / ? # @ in the password";
const AZURE_VARIABLES: [(&str, &str); 2] =
    [("accountKey", "AZURE_STORAGE_ACCOUNT_KEY"), ("sasToken", "AZURE_STORAGE_SAS_TOKEN")];

/// What a URL says.
#[derive(Default)]
struct Target {
    kind: &'static str,
    /// The database's or the file's own name.
    title: String,
    settings: Value,
    schema: Option<String>,
    /// Globs, with commas between them.
    schemas: Option<String>,
    password: Option<String>,
    /// The contents of PEM files, by their field in `tls`.
    pem: Vec<(&'static str, String)>,
}

impl Manifests {
    pub(super) fn add_url(&mut self, argument: &str) -> Result<(), String> {
        let (name, url) = match argument.split_once('=') {
            Some((name, url)) if is_name(name) => (Some(name), url),
            _ => (None, argument),
        };
        let mut target = parse(url.trim()).map_err(|fault| match name {
            Some(name) => format!("source {name:?}: {fault}"),
            None => fault,
        })?;
        let name = name.map_or_else(|| resource_name(&target.title), str::to_owned);

        let mut keep = |purpose: &str, value: String| {
            let variable = format!("{}_{purpose}", schema_name(&name).to_uppercase());
            self.variables.insert(variable.clone(), value);
            json!({"env": variable})
        };
        if let Some(password) = target.password {
            target.settings["password"] = keep("PASSWORD", password);
        }
        for (field, pem) in target.pem {
            target.settings["tls"][field] = keep(&field.to_uppercase(), pem);
        }

        let engine = engine_spec(&json!({"spec": {target.kind: target.settings}}));
        let engine = engine.map(|spec| with_absolute_path(spec, Path::new("")));
        declare(&mut self.engines, Origin::new("QueryEngine", &name, PLACE), engine)?;
        // A MySQL URL names its schema by naming a database.
        if target.kind == "postgres" && target.schema.is_none() && target.schemas.is_none() {
            self.without_schema.insert(name.clone());
        }
        let schemas =
            target.schemas.map(|it| json!({"include": it.split(',').collect::<Vec<_>>()}));
        let engines = json!([{"name": name, "schema": target.schema}]);
        let source = json!({"spec": {"engines": engines, "schemas": schemas}});
        self.add_source(Origin::new("DataSource", &name, PLACE), source_spec(&source))
    }
}

/// A name that Kubernetes accepts too.
fn resource_name(title: &str) -> String {
    let words = title.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    match words.collect::<Vec<_>>().join("-").to_lowercase() {
        name if name.is_empty() => "data".to_owned(),
        name if is_reserved(&name) => name + "-data",
        name => name,
    }
}

fn parse(url: &str) -> Result<Target, String> {
    let url = url.strip_prefix("jdbc:").unwrap_or(url);
    let (scheme, rest) = url.split_once(':').unwrap_or_default();
    let path = rest.strip_prefix("//").unwrap_or(rest);
    // SQLAlchemy puts the driver after a plus sign.
    match scheme.split('+').next().unwrap_or_default().to_lowercase().as_str() {
        "postgres" | "postgresql" => database("postgres", url),
        "mysql" | "mariadb" => database("mysql", url),
        "sqlite" | "sqlite3" => Ok(at_path("sqlite", path)),
        "s3" => Ok(at_path("files", url)),
        "gs" => Ok(in_cloud(url, "gcs", &[("serviceAccountKey", "GOOGLE_SERVICE_ACCOUNT_KEY")])),
        "az" => Ok(in_cloud(url, "azure", &AZURE_VARIABLES)),
        "file" => local(&decode(path)?),
        _ if rest.starts_with("//") || (url.contains(['@', '=']) && !Path::new(url).exists()) => {
            Err("expected a path, or a URL that starts with postgres://, mysql://, sqlite:, s3://, \
                 gs:// or az://"
                .to_owned())
        }
        _ => local(url),
    }
}

fn local(path: &str) -> Result<Target, String> {
    // A shell does not expand the tilde after `NAME=`.
    let path = match path.strip_prefix("~/").zip(std::env::home_dir()) {
        Some((rest, home)) => home.join(rest),
        None => path.into(),
    };
    let metadata = path.metadata().map_err(|error| format!("cannot open {path:?}: {error}"))?;
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_sqlite = metadata.is_file() && SQLITE_EXTENSIONS.contains(&extension.as_str());
    Ok(at_path(if is_sqlite { "sqlite" } else { "files" }, &path.to_string_lossy()))
}

fn at_path(kind: &'static str, path: &str) -> Target {
    let whole = std::path::absolute(path).unwrap_or_default();
    let title = whole.file_prefix().unwrap_or_default().to_string_lossy().into_owned();
    Target { kind, title, settings: json!({"path": path}), ..Target::default() }
}

/// The first of the `credentials` whose variable is set becomes a field of `section`.
fn in_cloud(url: &str, section: &str, credentials: &[(&str, &str)]) -> Target {
    let mut target = at_path("files", url);
    let is_set = |variable| std::env::var_os(variable).is_some_and(|value| !value.is_empty());
    if let Some((field, variable)) = credentials.iter().find(|(_, variable)| is_set(*variable)) {
        target.settings[section][field] = json!({"env": variable});
    }
    target
}

fn decode(text: &str) -> Result<String, String> {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded.map(String::from).map_err(|_| "the URL is not UTF-8; write a % as %25".to_owned())
}

/// The parts of a database URL that are present, by libpq's names for them.
fn parameters(text: &str) -> Result<BTreeMap<String, String>, String> {
    let url = Url::parse(text)
        // libpq allows a user with no host.
        .or_else(|_| Url::parse(&text.replacen("@/", "@localhost/", 1)))
        .map_err(|error| format!("the URL is invalid ({error}); {ENCODE_HINT}"))?;
    let pairs = url.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty());
    let pairs: Vec<_> = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, ""))).collect();
    let is_cut_short = url.path().contains('@') || pairs.iter().any(|(key, _)| key.contains('@'));
    if is_cut_short || url.fragment().is_some() {
        return Err(format!("the URL is ambiguous; {ENCODE_HINT}"));
    }
    let port = url.port().map(|port| port.to_string()).unwrap_or_default();
    let parts = [
        ("host", url.host_str().unwrap_or_default().trim_matches(['[', ']'])),
        ("port", &port),
        ("user", url.username()),
        ("password", url.password().unwrap_or_default()),
        ("dbname", url.path().trim_start_matches('/')),
    ];
    let present = parts.into_iter().chain(pairs).filter(|(_, value)| !value.is_empty());
    present.map(|(key, value)| Ok((key.to_lowercase(), decode(value)?))).collect()
}

fn database(kind: &'static str, url: &str) -> Result<Target, String> {
    let mut parameters = parameters(url)?;
    let mut take = |keys: &[&str], libpq_variable: Option<&str>| {
        let given = keys.iter().filter_map(|key| parameters.remove(*key)).last();
        given.or_else(|| std::env::var(libpq_variable.filter(|_| kind == "postgres")?).ok())
    };
    let user = take(&["user"], Some("PGUSER"))
        .or_else(|| std::env::var("USER").ok())
        .ok_or("the URL needs a user, as in scheme://USER@HOST/DATABASE")?;
    let database = take(&["dbname"], Some("PGDATABASE"))
        .or_else(|| (kind == "postgres").then(|| user.clone()))
        .ok_or("the URL needs a database, as in scheme://USER@HOST/DATABASE")?;
    let host = take(&["host"], Some("PGHOST")).unwrap_or_else(|| "localhost".to_owned());
    let mut settings = json!({"host": host, "database": database, "user": user});
    if let Some(port) = take(&["port"], Some("PGPORT")) {
        settings["port"] = port.parse::<u16>().map_err(|_| "the port is not a number")?.into();
    }
    if let Some(mode) = take(&["sslmode", "ssl-mode"], Some("PGSSLMODE")) {
        settings["tls"]["mode"] = tls_mode(&mode).into();
    }
    if let Some(binding) = take(&["channel_binding", "channelbinding"], None) {
        settings["tls"]["channelBinding"] = binding.into();
    }
    let ca = take(&["sslrootcert", "ssl-ca"], Some("PGSSLROOTCERT"));
    let files = [
        ("ca", ca.filter(|path| path != "system")),
        ("certificate", take(&["sslcert", "ssl-cert"], None)),
        ("key", take(&["sslkey", "ssl-key"], None)),
    ];
    let read = |(field, path): (_, Option<String>)| {
        let pem = std::fs::read_to_string(path.as_ref()?);
        let unreadable = |error| format!("cannot read {:?}: {error}", path.unwrap_or_default());
        Some(pem.map(|pem| (field, pem)).map_err(unreadable))
    };
    let target = Target {
        kind,
        title: database,
        settings,
        schema: take(&["schema", "currentschema"], None),
        schemas: take(&["schemas"], None),
        password: take(&["password"], Some("PGPASSWORD")),
        pem: files.into_iter().filter_map(read).collect::<Result<_, _>>()?,
    };
    // Tributary decides these by itself.
    take(&["application_name", "connect_timeout", "charset"], None);
    match parameters.into_keys().next() {
        None => Ok(target),
        Some(key) => Err(format!(
            "the URL's parameter {key:?} is not supported; \
             those are host, port, user, password, dbname, schema, schemas, sslmode, sslrootcert, \
             sslcert, sslkey and channel_binding"
        )),
    }
}

/// Takes MySQL's words as well as libpq's.
fn tls_mode(mode: &str) -> String {
    let mode = mode.to_lowercase().replace('_', "-");
    let libpq = match mode.as_str() {
        "disabled" => "disable",
        "preferred" => "prefer",
        "required" => "require",
        "verify-identity" => "verify-full",
        same => same,
    };
    libpq.to_owned()
}
