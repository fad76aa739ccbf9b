//! An engine in memory that fails on cue.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use datafusion::arrow::array::{Int64Array, RecordBatch};
use futures::{StreamExt, stream};
use tokio::sync::Notify;
use tributary_catalog::{Column, Semantics, Table};
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Fault, Read, SourceError, TableSelection,
};
use tributary_ir::{ColumnsOnly, Dialect};

/// The values of the one column of its one table.
pub(super) const ROWS: [i64; 3] = [0, 1, 2];

/// What one statement does in place of giving all the rows.
#[derive(Clone, Copy)]
pub(super) enum Cue {
    Fail(Fault),
    /// It waits for [`FakeEngine::go_on`] before it fails.
    FailAfterRows(Fault),
    Hang,
    HangAfterRows,
}

pub(super) struct FakeEngine {
    name: String,
    /// One for each of the first statements. Later statements succeed.
    cues: Mutex<VecDeque<Cue>>,
    statements: AtomicUsize,
    /// Each running statement holds a clone.
    running: Arc<()>,
    may_go_on: Arc<Notify>,
}

impl FakeEngine {
    pub(super) fn new(name: &str, cues: &[Cue]) -> Arc<Self> {
        let cues = Mutex::new(cues.iter().copied().collect());
        Arc::new(Self {
            name: name.into(),
            cues,
            statements: 0.into(),
            running: Arc::default(),
            may_go_on: Arc::default(),
        })
    }

    pub(super) fn go_on(&self) {
        self.may_go_on.notify_one();
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn statements(&self) -> usize {
        self.statements.load(Ordering::SeqCst)
    }

    pub(super) fn running(&self) -> usize {
        Arc::strong_count(&self.running) - 1
    }

    pub(super) fn table() -> Table {
        let column = Column {
            name: "n".into(),
            data_type: datafusion::arrow::datatypes::DataType::Int64,
            nullable: true,
            native_type: "bigint".into(),
            details: Default::default(),
            named_type: None,
            semantics: Semantics::Exact,
            statistics: Default::default(),
        };
        Table { name: "t".into(), columns: vec![column], rows: 3.0, ..Table::default() }
    }
}

#[async_trait]
impl Connector for FakeEngine {
    async fn version(&self) -> Result<String, SourceError> {
        Ok("fake".into())
    }

    async fn discover(&self, _: TableSelection<'_>) -> Result<Discovered, SourceError> {
        Ok(Discovered { tables: vec![Self::table()], ..Discovered::default() })
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        Arc::new(ColumnsOnly { write: |table, _| table.name.clone(), is_scanned_by_us: |_| false })
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        self.statements.fetch_add(1, Ordering::SeqCst);
        let batch =
            RecordBatch::try_new(read.schema, vec![Arc::new(Int64Array::from(ROWS.to_vec()))]);
        let rows = stream::iter([Ok(batch.unwrap())]);
        let error = |fault| SourceError::new(&self.name, fault, "on cue");
        let batches = match self.cues.lock().unwrap().pop_front() {
            None => rows.boxed(),
            Some(Cue::Fail(fault)) => return Err(error(fault)),
            Some(Cue::FailAfterRows(fault)) => {
                let (may_go_on, error) = (Arc::clone(&self.may_go_on), error(fault));
                rows.chain(stream::once(async move {
                    may_go_on.notified().await;
                    Err(error)
                }))
                .boxed()
            }
            Some(Cue::Hang) => stream::pending().boxed(),
            Some(Cue::HangAfterRows) => rows.chain(stream::pending()).boxed(),
        };
        let running = Arc::clone(&self.running);
        Ok(batches.inspect(move |_| drop(Arc::clone(&running))).boxed())
    }
}
