//! Flags that several commands share.

use std::env::{self, VarError};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use tributary_crds::{Quantity, query_memory_limit};
use tributary_discovery::Inputs;
use tributary_execution::Resources;
use tributary_session::SettingValues;
use tributary_transport::ClusterKey;
use tributary_transport::ClusterTls;

pub(crate) const CLUSTER_KEY: &str = "TRIBUTARY_CLUSTER_KEY";
const ALTERNATE_KEY: &str = "TRIBUTARY_CLUSTER_KEY_ALTERNATE";
const DEFAULT_SPILL_LIMIT: u64 = 100 << 30;

#[derive(Args)]
pub(crate) struct InputFlags {
    /// A manifest, or a folder of them; may be repeated
    #[arg(short = 'f', long = "file", env = "TRIBUTARY_FILE", value_name = "PATH")]
    files: Vec<PathBuf>,
    /// A database or folder to query as the schema NAME; may be repeated
    // Plain text, since clap would repeat a password in the error of a parser.
    #[arg(long = "source", env = "TRIBUTARY_SOURCE", hide_env_values = true)]
    #[arg(value_name = "NAME=URL")]
    sources: Vec<String>,
}

impl InputFlags {
    pub(crate) fn is_empty(&self) -> bool {
        self.files.is_empty() && self.sources.is_empty()
    }

    pub(crate) fn optional(self) -> Inputs {
        Inputs { paths: self.files, sources: self.sources }
    }

    pub(crate) fn required(self) -> Result<Inputs> {
        ensure!(!self.is_empty(), "say where the sources are, with -f PATH or --source NAME=URL");
        Ok(self.optional())
    }
}

#[derive(Args, Default)]
pub(crate) struct ResourceFlags {
    /// Memory for running queries, such as 256Mi or 4Gi
    #[arg(long, env = "TRIBUTARY_MEMORY_LIMIT", value_name = "BYTES")]
    memory_limit: Option<Quantity>,
    /// Disk for the temporary files of queries, which go into TMPDIR [default: 100Gi]
    #[arg(long, env = "TRIBUTARY_SPILL_LIMIT", value_name = "BYTES")]
    spill_limit: Option<Quantity>,
    /// Threads for running queries [default: one for each core]
    #[arg(long, env = "TRIBUTARY_THREADS", value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
}

impl ResourceFlags {
    pub(crate) fn threads(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        self.threads.map_or_else(cores, usize::from)
    }

    pub(crate) fn resources(&self) -> Resources {
        let given = self.memory_limit.as_ref().map(|limit| limit.0);
        let memory_limit = given.or_else(|| cgroup_memory_limit().map(query_memory_limit));
        let spill_limit = self.spill_limit.as_ref().map_or(DEFAULT_SPILL_LIMIT, |limit| limit.0);
        Resources {
            memory_limit: memory_limit.map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX)),
            spill_limit,
            threads: self.threads(),
        }
    }
}

/// The container's memory limit in bytes, under cgroup version 2 or 1.
fn cgroup_memory_limit() -> Option<u64> {
    let files = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    let limit: u64 =
        files.iter().find_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok())?;
    // Version 1 writes "no limit" as a number near `i64::MAX`.
    (limit < 1 << 60).then_some(limit)
}

#[derive(Args)]
pub(crate) struct SettingFlags {
    /// A setting: pushdown, join_method, engine, workers, timeout, idle_timeout, schema, timezone, wide_numeric, endpoints, max_staleness or result_cache; may be repeated
    #[arg(long, env = "TRIBUTARY_SET", value_name = "NAME=VALUE", value_delimiter = ',')]
    set: Vec<String>,
}

impl SettingFlags {
    pub(crate) fn values(&self) -> Result<SettingValues> {
        let mut values = SettingValues::default();
        for text in &self.set {
            let (name, value) =
                text.split_once('=').with_context(|| format!("--set {text}: write NAME=VALUE"))?;
            values.set(name.trim().parse()?, value.trim())?;
        }
        Ok(values)
    }
}

/// A secret has a variable and no flag, since other users of a machine can read command lines.
pub(crate) fn secret(variable: &str) -> Result<Option<String>> {
    match env::var(variable) {
        Ok(text) => Ok(Some(text).filter(|text| !text.is_empty())),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => bail!("{variable} is not UTF-8"),
    }
}

#[derive(Args)]
pub(crate) struct SecretFlags {
    /// A folder with the file clusterKey, and perhaps alternateClusterKey, in place of TRIBUTARY_CLUSTER_KEY; changes take effect at once
    #[arg(long = "secrets", id = "secrets", env = "TRIBUTARY_SECRETS", value_name = "FOLDER")]
    pub folder: Option<PathBuf>,
}

impl SecretFlags {
    pub(crate) fn cluster_key(&self) -> Result<Option<ClusterKey>> {
        let key = |name| secret(name)?.map(|text| ClusterKey::new(&text)).transpose().context(name);
        match (key(CLUSTER_KEY)?, key(ALTERNATE_KEY)?, &self.folder) {
            (None, Some(_), _) => bail!("{ALTERNATE_KEY} needs {CLUSTER_KEY}"),
            (Some(_), _, Some(_)) => bail!("give --secrets or {CLUSTER_KEY}, not both"),
            (None, None, Some(folder)) => {
                let alternate = folder.join("alternateClusterKey");
                Ok(Some(ClusterKey::from_files(folder.join("clusterKey"), alternate)?))
            }
            (Some(key), Some(alternate), None) => Ok(Some(key.accepting(alternate))),
            (key, None, None) => Ok(key),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Mutual TLS among planners and workers")]
pub(crate) struct ClusterTlsFlags {
    /// This process's certificate chain (PEM), for the DNS name tributary-cluster
    #[arg(long, env = "TRIBUTARY_CLUSTER_TLS_CERT", value_name = "FILE")]
    #[arg(requires = "cluster_tls_key")]
    cluster_tls_cert: Option<PathBuf>,
    /// That certificate's private key (PEM)
    #[arg(long, env = "TRIBUTARY_CLUSTER_TLS_KEY", value_name = "FILE")]
    #[arg(requires = "cluster_tls_ca")]
    cluster_tls_key: Option<PathBuf>,
    /// The authorities (PEM) that sign the other processes' certificates
    #[arg(long, env = "TRIBUTARY_CLUSTER_TLS_CA", value_name = "FILE")]
    #[arg(requires = "cluster_tls_cert")]
    cluster_tls_ca: Option<PathBuf>,
}

impl ClusterTlsFlags {
    pub(crate) fn load(self) -> Result<Option<ClusterTls>> {
        let files = self.cluster_tls_cert.zip(self.cluster_tls_key).zip(self.cluster_tls_ca);
        Ok(files.map(|((cert, key), ca)| ClusterTls::load(cert, key, ca)).transpose()?)
    }
}
