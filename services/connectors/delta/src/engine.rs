//! Lets the kernel read one table's folder, and nothing else.

use std::fmt;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use chrono::DateTime;
use delta_kernel::schema::SchemaRef;
use delta_kernel::{
    Engine, EngineData, EvaluationHandler, FileDataReadResultIterator, FileMeta, FileSize,
    JsonHandler, KernelError, KernelResult, KernelResultIteratorStatic, ParquetFooter,
    ParquetHandler, PredicateRef, StorageHandler,
};
use delta_kernel_default_engine::executor::tokio::TokioMultiThreadExecutor;
use delta_kernel_default_engine::{DefaultEngine, DefaultEngineBuilder};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use tributary_connector_api::{Fault, SourceError};
use tributary_lake::{Storage, StoredFile, join};
use url::Url;

/// What the kernel calls the table's folder.
pub(crate) const ROOT: &str = "delta://table/";

pub(crate) struct Confined {
    inner: DefaultEngine<TokioMultiThreadExecutor>,
    folder: Folder,
}

impl Confined {
    pub(crate) fn new(storage: Arc<dyn Storage>, path: &str) -> Self {
        let folder = Folder { storage, path: path.to_owned(), failure: Arc::default() };
        let tasks = Arc::new(TokioMultiThreadExecutor::new(tokio::runtime::Handle::current()));
        let inner = DefaultEngineBuilder::new(Arc::new(folder.clone())).with_task_executor(tasks);
        Self { inner: inner.build(), folder }
    }

    /// The first failure of the storage itself.
    pub(crate) fn failure(&self) -> Option<SourceError> {
        self.folder.failure.get().cloned()
    }
}

impl Engine for Confined {
    fn evaluation_handler(&self) -> Arc<dyn EvaluationHandler> {
        self.inner.evaluation_handler()
    }

    fn storage_handler(&self) -> Arc<dyn StorageHandler> {
        self.inner.storage_handler()
    }

    fn json_handler(&self) -> Arc<dyn JsonHandler> {
        self.inner.json_handler()
    }

    fn parquet_handler(&self) -> Arc<dyn ParquetHandler> {
        Arc::new(Checkpoints(self.inner.parquet_handler()))
    }
}

/// A checkpoint may name its sidecars by any URL, and the kernel would fetch a signed one itself.
struct Checkpoints(Arc<dyn ParquetHandler>);

fn check_is_inside(file: &FileMeta) -> KernelResult<()> {
    match file.location.as_str().starts_with(ROOT) && file.location.query().is_none() {
        true => Ok(()),
        false => Err(KernelError::generic("a checkpoint names a file outside the table's folder")),
    }
}

impl ParquetHandler for Checkpoints {
    fn read_parquet_files(
        &self,
        files: &[FileMeta],
        schema: SchemaRef,
        predicate: Option<PredicateRef>,
    ) -> KernelResult<FileDataReadResultIterator> {
        files.iter().try_for_each(check_is_inside)?;
        self.0.read_parquet_files(files, schema, predicate)
    }

    fn read_parquet_footer(&self, file: &FileMeta) -> KernelResult<ParquetFooter> {
        check_is_inside(file)?;
        self.0.read_parquet_footer(file)
    }

    fn write_parquet_file(
        &self,
        _: Url,
        _: KernelResultIteratorStatic<Box<dyn EngineData>>,
    ) -> KernelResult<FileSize> {
        Err(KernelError::unsupported("tables are only read"))
    }
}

#[derive(Clone)]
struct Folder {
    storage: Arc<dyn Storage>,
    path: String,
    failure: Arc<OnceLock<SourceError>>,
}

impl Folder {
    fn failed(&self, error: SourceError) -> Error {
        if error.fault != Fault::Statement {
            self.failure.get_or_init(|| error.clone());
        }
        Error::Generic { store: "the storage", source: error.message.into() }
    }

    fn listed(&self, folder: Option<&Path>, after: &str) -> BoxStream<'static, Result<ObjectMeta>> {
        let (this, after) = (self.clone(), after.to_owned());
        let folder = folder.map(Path::to_string).unwrap_or_default();
        let files = async move {
            let files = this.storage.list(&join(&this.path, &folder), &after).await;
            let files = files.map_err(|error| this.failed(error))?.into_iter();
            let meta =
                move |file: StoredFile| Ok(meta(Path::parse(join(&folder, &file.name))?, file));
            Ok::<_, Error>(stream::iter(files.map(meta)))
        };
        stream::once(files).try_flatten().boxed()
    }
}

fn meta(location: Path, file: StoredFile) -> ObjectMeta {
    let last_modified = DateTime::from_timestamp_millis(file.modified).unwrap_or_default();
    ObjectMeta { location, last_modified, size: file.size, e_tag: None, version: None }
}

fn unsupported<T>() -> Result<T> {
    Err(Error::NotSupported { source: "a table's log is only listed and read".into() })
}

#[async_trait]
impl ObjectStore for Folder {
    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        let path = join(&self.path, location.as_ref());
        let missing =
            || Error::NotFound { path: location.to_string(), source: "it is missing".into() };
        let path = path.as_str();
        let read = |range| async move {
            self.storage.read(path, range).await.map_err(|it| self.failed(it))?.ok_or_else(missing)
        };
        let (file, range, bytes) = if options.range.is_none() && !options.head {
            let bytes = read(None).await?;
            let size = bytes.len() as u64;
            (StoredFile { name: String::new(), size, modified: 0, tag: None }, 0..size, bytes)
        } else {
            let file = self.storage.head(path).await.map_err(|it| self.failed(it))?;
            let file = file.ok_or_else(missing)?;
            let range = options.range.map_or(Ok(0..0), |it| it.as_range(file.size));
            let range =
                range.map_err(|it| Error::Generic { store: "the log", source: it.into() })?;
            (file, range.clone(), read(Some(range)).await?)
        };
        Ok(GetResult {
            payload: GetResultPayload::Stream(stream::iter([Ok(bytes)]).boxed()),
            meta: meta(location.clone(), file),
            range,
            attributes: Default::default(),
        })
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.listed(prefix, "")
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        self.listed(
            prefix,
            offset.filename().filter(|_| prefix != Some(offset)).unwrap_or_default(),
        )
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        unsupported()
    }

    async fn put_opts(&self, _: &Path, _: PutPayload, _: PutOptions) -> Result<PutResult> {
        unsupported()
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        unsupported()
    }

    fn delete_stream(
        &self,
        _: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        stream::iter([unsupported()]).boxed()
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        unsupported()
    }
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.storage.show(&self.path))
    }
}

impl fmt::Debug for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
