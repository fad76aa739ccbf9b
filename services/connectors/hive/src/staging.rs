//! Staged rows as Parquet files, in a folder shared with Spark. Either side can write them.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ArrowWriter;
use itertools::Itertools;
use tributary_catalog::Table;
use tributary_connector_api::{Fault, SourceError, StagedName, Staging};

use crate::Server;

/// The suffix of a folder that is being emptied.
const DISCARDED: &str = ".discarded";

pub(crate) struct Folder {
    pub(crate) engine: String,
    pub(crate) server: Arc<Server>,
    /// Absolute, and with no character that needs escaping.
    pub(crate) path: PathBuf,
}

impl Folder {
    fn of(&self, name: &StagedName) -> PathBuf {
        self.path.join(name.to_string())
    }

    fn url(&self, name: &StagedName) -> String {
        format!("file:{}", self.of(name).display())
    }

    fn blame(&self, error: io::Error) -> SourceError {
        let message = format!("its staging folder {}: {error}", self.path.display());
        SourceError::new(&self.engine, Fault::Statement, message)
    }

    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Result<T, SourceError> {
        let outcome = tokio::task::spawn_blocking(work).await;
        outcome.unwrap_or_else(|panic| Err(panic.into())).map_err(|error| self.blame(error))
    }
}

#[async_trait]
impl Staging for Folder {
    fn locate(&self, name: &StagedName, table: Table) -> Table {
        Table { namespace: Some("parquet".to_owned()), name: self.url(name), ..table }
    }

    async fn load(
        &self,
        name: &StagedName,
        schema: SchemaRef,
        rows: Vec<RecordBatch>,
    ) -> Result<(), SourceError> {
        // The folder is made here. Cancellation does not stop the other thread, so that thread must
        // not create it.
        let folder = self.of(name);
        let made = fs::create_dir(&folder).and_then(|()| File::create(folder.join("rows.parquet")));
        let file = made.map_err(|error| self.blame(error))?;
        self.blocking(move || {
            let mut writer = ArrowWriter::try_new(file, schema, None)?;
            rows.iter().try_for_each(|batch| writer.write(batch))?;
            Ok(writer.close().map(drop)?)
        })
        .await
    }

    async fn store(&self, name: &StagedName, sql: &str, width: usize) -> Result<(), SourceError> {
        let columns = (0..width).map(|at| format!("c{at}")).join(", ");
        let statement = format!(
            "INSERT OVERWRITE DIRECTORY '{}' USING parquet SELECT * FROM ({sql}) AS t({columns})",
            self.url(name)
        );
        self.server.texts(statement).await.map(drop).map_err(|failure| failure.of(&self.engine))
    }

    async fn remove(&self, name: &StagedName) -> Result<(), SourceError> {
        let (folder, discarded) = (self.of(name), self.path.join(format!("{name}{DISCARDED}")));
        // The folder is renamed first, so that a reader finds all of its files or fails.
        self.blocking(move || {
            let empty = || unless_missing(fs::remove_dir_all(&discarded));
            empty()?;
            unless_missing(fs::rename(folder, &discarded))?;
            empty()
        })
        .await
    }

    async fn list(&self) -> Result<Vec<String>, SourceError> {
        let path = self.path.clone();
        let name = |entry: fs::DirEntry| {
            entry.file_name().to_string_lossy().trim_end_matches(DISCARDED).to_owned()
        };
        self.blocking(move || fs::read_dir(path)?.map_ok(name).collect()).await
    }
}

fn unless_missing(outcome: io::Result<()>) -> io::Result<()> {
    outcome.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
