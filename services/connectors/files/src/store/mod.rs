//! The files under an engine's root, wherever they are kept.
//!
//! Paths here start at the root and cannot leave it. To DataFusion the root is a folder named
//! after the engine, in a store of the engine's own: a plan then holds no credentials and no
//! machine's paths, and two engines never share a cached footer.

mod azure;
mod cloud;
mod gcs;
mod lake;
mod local;
mod outside;
mod ranges;
mod reader;
mod s3;
mod version;
mod write;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::TryStreamExt;
use object_store::local::LocalFileSystem;
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tributary_connector_api::{Fault, SourceError};
use tributary_crds::{FilesSpec, Secrets};

pub(super) use lake::normalized;
pub(super) use outside::Ancestor;
pub(super) use reader::Progress;

pub(super) struct Store {
    engine: String,
    url: ObjectStoreUrl,
    inner: Arc<dyn ObjectStore>,
    /// The root's path in `inner`.
    prefix: Path,
    /// `None` in a cloud.
    local: Option<PathBuf>,
    shown: String,
    /// Strings that must not appear in an error.
    secrets: Vec<String>,
}

/// A stored file.
pub(super) struct Object {
    /// The path from the root.
    pub path: String,
    /// Its location is the one that DataFusion uses.
    pub meta: ObjectMeta,
}

/// What a folder holds. Paths are from the root.
#[derive(Default)]
pub(super) struct Listing {
    /// The folders that were not entered.
    pub folders: Vec<String>,
    pub files: Vec<Object>,
    /// Links that lead nowhere, pipes and devices.
    pub special: Vec<String>,
}

pub(super) fn last_part(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

pub(super) fn join(folder: &str, name: &str) -> String {
    match (folder, name) {
        ("", only) | (only, "") => only.to_owned(),
        _ => format!("{folder}/{name}"),
    }
}

pub(super) fn url_of(engine: &str) -> datafusion::error::Result<ObjectStoreUrl> {
    ObjectStoreUrl::parse(format!("files://{}", utf8_percent_encode(engine, NON_ALPHANUMERIC)))
}

/// A scan looks its URL up before it starts, but reads through [`Store::ranges`]. The store that it
/// finds is empty, so a scan that lacks our reader fails instead of reading unchecked.
pub(super) fn register(url: &ObjectStoreUrl, runtime: &RuntimeEnv) {
    runtime.register_object_store(url.as_ref(), Arc::new(InMemory::new()));
}

impl Store {
    pub(super) fn new(
        engine: &str,
        spec: &FilesSpec,
        secrets: &Secrets,
    ) -> Result<Self, SourceError> {
        Self::open(engine, spec, secrets)
            .map_err(|why| SourceError::new(engine, Fault::Misconfigured, why))
    }

    fn open(engine: &str, spec: &FilesSpec, secrets: &Secrets) -> Result<Self, String> {
        let url = url_of(engine).map_err(|error| error.to_string())?;
        let engine = engine.to_owned();
        match spec.path.split_once("://") {
            Some((scheme, address)) => {
                let address = address.trim_end_matches('/');
                let (bucket, prefix) = address.split_once('/').unwrap_or((address, ""));
                let (inner, secrets) = match scheme {
                    "s3" => s3::connect(bucket, &spec.s3.clone().unwrap_or_default(), secrets),
                    "gs" => gcs::connect(bucket, &spec.gcs.clone().unwrap_or_default(), secrets),
                    "az" => {
                        azure::connect(bucket, &spec.azure.clone().unwrap_or_default(), secrets)
                    }
                    _ => Err(format!(
                        "files.path must be a local path or start with s3://, gs:// or az://, \
                         not {scheme}://"
                    )),
                }?;
                let prefix = Path::parse(prefix).map_err(|error| error.to_string())?;
                let shown = format!("{scheme}://{address}");
                Ok(Self { engine, url, inner, prefix, local: None, shown, secrets })
            }
            None => {
                let root = local::absolute(&spec.path).map_err(|error| error.to_string())?;
                let prefix = Path::from_absolute_path(&root).map_err(|error| error.to_string())?;
                let (inner, shown) = (Arc::new(LocalFileSystem::new()), root.display().to_string());
                Ok(Self { engine, url, inner, prefix, local: Some(root), shown, secrets: vec![] })
            }
        }
    }

    pub(super) fn engine(&self) -> &str {
        &self.engine
    }

    pub(super) fn is_local(&self) -> bool {
        self.local.is_some()
    }

    pub(super) fn kind(&self) -> &'static str {
        match self.shown.split_once("://").filter(|_| !self.is_local()) {
            None => "local files",
            Some(("gs", _)) => "Google Cloud Storage",
            Some(("az", _)) => "Azure Blob Storage",
            Some(_) => "S3",
        }
    }

    pub(super) fn url(&self) -> ObjectStoreUrl {
        self.url.clone()
    }

    pub(super) fn register(&self, runtime: &RuntimeEnv) {
        register(&self.url, runtime);
    }

    /// A path as the user would write it.
    pub(super) fn show(&self, path: &str) -> String {
        join(&self.shown, path)
    }

    pub(super) fn error(&self, fault: Fault, message: impl ToString) -> SourceError {
        SourceError::new(&self.engine, fault, message)
    }

    fn failure(&self, path: &str, error: &object_store::Error) -> SourceError {
        let (fault, why) = match self.local {
            Some(_) => (Fault::Statement, error.to_string()),
            None => cloud::explain(error, &self.secrets),
        };
        self.error(fault, format!("{}: {why}", self.show(path)))
    }

    /// The failure to open or read a local file that was listed.
    fn local_failure(&self, path: &str, error: &std::io::Error) -> SourceError {
        // A name that is not text is listed with this character, and is never found.
        if error.kind() == std::io::ErrorKind::NotFound && !path.contains('\u{fffd}') {
            return self.changed(path);
        }
        self.error(Fault::Statement, format!("{}: {error}", self.show(path)))
    }

    fn changed(&self, path: &str) -> SourceError {
        let why = "it changed while it was read; the query can be run again";
        self.error(Fault::Changed, format!("{}: {why}", self.show(path)))
    }

    /// Where `inner` keeps a path. Parsing refuses `..`, and with it any path outside the root.
    fn inner_path(&self, path: &str) -> Result<Path, SourceError> {
        let inner = Path::parse(join(self.prefix.as_ref(), path)).ok();
        inner.filter(|_| !path.starts_with('/')).ok_or_else(|| {
            self.error(
                Fault::Statement,
                format!("{path:?} is not a usable path under {}", self.shown),
            )
        })
    }

    /// The reverse of [`Self::inner_path`].
    fn outer_path(&self, inner: &Path) -> String {
        let path = inner.as_ref().strip_prefix(self.prefix.as_ref());
        path.unwrap_or_default().trim_start_matches('/').to_owned()
    }

    fn mounted(&self, path: String, meta: ObjectMeta) -> Result<Object, SourceError> {
        let location = Path::parse(join(&self.engine, &path));
        let location = location.map_err(|error| self.failure(&path, &error.into()))?;
        let meta = if self.is_local() { meta } else { version::of_object(meta) };
        Ok(Object { path, meta: ObjectMeta { location, ..meta } })
    }

    /// The path from the root of a location that DataFusion uses.
    pub(super) fn unmounted<'a>(&self, location: &'a Path) -> Result<&'a str, SourceError> {
        let rest = location.as_ref().strip_prefix(&self.engine);
        rest.and_then(|rest| rest.strip_prefix('/').or(rest.is_empty().then_some(rest)))
            .ok_or_else(|| self.error(Fault::Statement, format!("{location} is outside its root")))
    }

    /// The file at a path. `None` if there is a folder, or nothing.
    pub(super) async fn object(&self, path: &str) -> Result<Option<Object>, SourceError> {
        let inner = self.inner_path(path)?;
        let meta = match &self.local {
            Some(root) => local::file(under(root, path)).await,
            None if inner.is_root() => None,
            None => match self.inner.head(&inner).await {
                // Some tools mark a folder with an empty object.
                Ok(meta) => Some(meta).filter(|meta| meta.size > 0),
                // The answer to HEAD gives no reason for a refusal. The listing that follows does.
                Err(error) => match self.failure(path, &error) {
                    error if error.fault == Fault::Unavailable => return Err(error),
                    _ => None,
                },
            },
        };
        meta.map(|meta| self.mounted(path.to_owned(), meta)).transpose()
    }

    /// What is directly in a folder.
    pub(super) async fn children(&self, folder: &str) -> Result<Listing, SourceError> {
        let inner = self.inner_path(folder)?;
        let (folders, files, special): (_, Vec<_>, _) = if let Some(root) = &self.local {
            let names = local::list(under(root, folder)).await.map_err(|error| {
                let fault = if folder.is_empty() { Fault::Unavailable } else { Fault::Statement };
                self.error(fault, format!("{}: {error}", self.show(folder)))
            })?;
            (
                names.folders.iter().map(|name| join(folder, name)).collect(),
                names.files.into_iter().map(|(name, meta)| (join(folder, &name), meta)).collect(),
                names.special.iter().map(|name| join(folder, name)).collect(),
            )
        } else {
            let listed = self.inner.list_with_delimiter(Some(&inner)).await;
            let listed = listed.map_err(|error| self.failure(folder, &error))?;
            if listed.objects.is_empty() && listed.common_prefixes.is_empty() && !inner.is_root() {
                let why = format!("there is nothing at {}", self.show(folder));
                return Err(self.error(Fault::Unavailable, why));
            }
            let files = listed.objects.into_iter().filter(|meta| meta.location != inner);
            (
                listed.common_prefixes.iter().map(|path| self.outer_path(path)).collect(),
                files.map(|meta| (self.outer_path(&meta.location), meta)).collect(),
                Vec::new(),
            )
        };
        let files = files.into_iter().map(|(path, meta)| self.mounted(path, meta));
        Ok(Listing { folders, files: files.collect::<Result<_, _>>()?, special })
    }

    /// Every file below a folder. Files in a subfolder for which `enters` is false may be left out.
    pub(super) async fn descendants(
        &self,
        folder: &str,
        enters: fn(&str) -> bool,
    ) -> Result<Listing, SourceError> {
        if !self.is_local() {
            let listed = self.inner.list(Some(&self.inner_path(folder)?));
            let listed = listed.map_err(|error| self.failure(folder, &error));
            let mount = |meta: ObjectMeta| self.mounted(self.outer_path(&meta.location), meta);
            let files = listed.and_then(|meta| std::future::ready(mount(meta)));
            return Ok(Listing { files: files.try_collect().await?, ..Listing::default() });
        }
        let (mut pending, mut found) = (vec![folder.to_owned()], Listing::default());
        while let Some(folder) = pending.pop() {
            let Listing { folders, files, special } = self.children(&folder).await?;
            for path in folders {
                if enters(last_part(&path)) { pending.push(path) } else { found.folders.push(path) }
            }
            found.files.extend(files);
            found.special.extend(special);
        }
        Ok(found)
    }
}

/// Joining an empty path would add a slash, which a root that is a file cannot take.
fn under(root: &std::path::Path, path: &str) -> PathBuf {
    if path.is_empty() { root.to_owned() } else { root.join(path) }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
