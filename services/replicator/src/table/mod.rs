//! The rows of one table in the store, with the changes that are yet to be published.
//!
//! Rows lie in Parquet `segment`s, which never change. A change marks a row as deleted, and adds one
//! to the `tail`. Each version writes the short tail anew, so that files stay few however often
//! versions are published.

mod apply;
mod compaction;
mod index;
mod layout;
mod sample;
mod segment;
mod tail;

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use futures::{Stream, TryStreamExt};
use roaring::RoaringTreemap;
use tokio_util::task::AbortOnDropHandle;
use tributary_copies::{Contents, Vector};
use tributary_lake::vector;
use tributary_telemetry::metrics::materializations::{Copied, copied};

use crate::error::{Error, Result};
use crate::sweeper::Draft;
use crate::writer::Writer;
use compaction::Compaction;
use index::KeyHasher;
pub(crate) use layout::Layout;
use layout::bytes_of;
use sample::Sample;
use segment::{MAX_BYTES, MAX_ROWS, Segment, all_places};
use tail::Tail;

/// A tail that is published at this size stays as a file, and a new one begins.
const MAX_REWRITTEN_ROWS: usize = 2048;
const MAX_REWRITTEN_BYTES: usize = 256 << 10;

pub(crate) struct TableWriter {
    writer: Arc<Writer>,
    layout: Arc<Layout>,
    description: Draft,
    identity: Option<String>,
    segments: Vec<Segment>,
    tail: Tail,
    /// The tail as it was last written.
    tail_file: Option<Segment>,
    is_tail_stale: bool,
    hasher: KeyHasher,
    compaction: Option<Compaction>,
}

impl TableWriter {
    /// Writes each file while the rows of the next are read.
    pub(crate) async fn load(
        writer: &Arc<Writer>,
        layout: Layout,
        identity: Option<String>,
        rows: impl Stream<Item = Result<RecordBatch>>,
    ) -> Result<Self> {
        let (layout, mut rows) = (Arc::new(layout), pin!(rows));
        let (mut segments, mut sample) = (Vec::new(), Sample::unless_described(&layout.table));
        let mut writing: Option<AbortOnDropHandle<Result<Segment>>> = None;
        loop {
            let (mut batches, mut count, mut bytes) = (Vec::new(), 0, 0);
            while count < MAX_ROWS
                && bytes < MAX_BYTES
                && let Some(batch) = rows.try_next().await?
            {
                let batch = layout.stored(batch)?;
                sample.iter_mut().try_for_each(|it| it.add(&batch))?;
                (count, bytes) = (count + batch.num_rows() as u64, bytes + bytes_of(&batch) as u64);
                batches.push(batch);
            }
            if let Some(earlier) = writing.take() {
                segments.push(earlier.await??);
            }
            if count > 0 {
                copied(&writer.name, Copied::Load, count as usize);
                let (writer, layout, places) =
                    (Arc::clone(writer), Arc::clone(&layout), all_places(&batches));
                let write =
                    async move { Ok(Segment::write(&writer, &layout, batches, places).await?.0) };
                writing = Some(AbortOnDropHandle::new(tokio::spawn(write)));
            }
            if count < MAX_ROWS && bytes < MAX_BYTES {
                break;
            }
        }
        if let Some(last) = writing {
            segments.push(last.await??);
        }
        let mut table = layout.table.clone();
        table.rows = segments.iter().map(|it| it.file.rows as f64).sum();
        sample.iter().for_each(|it| it.describe(&mut table));
        let description = writer.write("json", writer.store.encoded(&table)?).await?;
        Ok(Self::new(writer, layout, description, identity, segments))
    }

    /// Goes on from a published version. `sizes` has the files that are really in the store.
    pub(crate) async fn open(
        writer: &Arc<Writer>,
        contents: Contents,
        sizes: &HashMap<String, u64>,
    ) -> Result<Self> {
        let (Contents { description, identity, files, .. }, store) = (contents, &writer.store);
        let layout = Layout::new(store.description(&description).await?)?;
        let damaged = |path: &str| Error::Content(format!("{path} is missing or damaged"));
        let mut segments = Vec::new();
        for file in files {
            if sizes.get(&file.path) != Some(&file.size) {
                return Err(damaged(&file.path));
            }
            let deleted = match &file.deleted {
                Some(Vector { path, offset, length, .. }) => {
                    let end =
                        offset.checked_add(*length).filter(|end| sizes.get(path) >= Some(end));
                    let bytes =
                        store.read(path, *offset..end.ok_or_else(|| damaged(path))?).await?;
                    vector::decode(&bytes).ok_or_else(|| damaged(path))?
                }
                None => RoaringTreemap::new(),
            };
            segments.push(Segment::new(file, deleted));
        }
        Ok(Self::new(writer, Arc::new(layout), Arc::new(description), identity, segments))
    }

    fn new(
        writer: &Arc<Writer>,
        layout: Arc<Layout>,
        description: Draft,
        identity: Option<String>,
        segments: Vec<Segment>,
    ) -> Self {
        let (tail, tail_file, is_tail_stale, hasher, compaction) = Default::default();
        let writer = Arc::clone(writer);
        Self {
            writer,
            layout,
            description,
            identity,
            segments,
            tail,
            tail_file,
            is_tail_stale,
            hasher,
            compaction,
        }
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.layout
    }

    pub(crate) fn identity(&self) -> Option<&str> {
        self.identity.as_deref()
    }

    /// Writes whatever has changed, and lists the table's files.
    pub(crate) async fn contents(&mut self) -> Result<Contents> {
        match self.tail.rows >= MAX_REWRITTEN_ROWS || self.tail.bytes >= MAX_REWRITTEN_BYTES {
            true => self.seal_tail().await?,
            false => self.write_tail().await?,
        }
        self.segments.retain(|it| it.live_rows() > 0);
        self.write_vectors().await?;
        Ok(Contents {
            description: String::clone(&self.description),
            identity: self.identity.clone(),
            sorted_by: self.layout.sorted_by,
            files: self.segments.iter().chain(&self.tail_file).map(|it| it.file.clone()).collect(),
        })
    }

    async fn write_tail(&mut self) -> Result<()> {
        if std::mem::take(&mut self.is_tail_stale) {
            let (batches, places) = (self.tail.batches.clone(), self.tail.places());
            self.tail_file = match places.is_empty() {
                true => None,
                false => Some(Segment::write(&self.writer, &self.layout, batches, places).await?.0),
            };
        }
        Ok(())
    }

    async fn seal_tail(&mut self) -> Result<()> {
        self.write_tail().await?;
        self.segments.extend(self.tail_file.take());
        self.tail = Tail::default();
        Ok(())
    }

    /// All the vectors that have changed share one file.
    async fn write_vectors(&mut self) -> Result<()> {
        let (mut content, mut changed) = (Vec::new(), Vec::new());
        for segment in self.segments.iter_mut().filter(|it| it.live_rows() != it.file.live_rows()) {
            let start = content.len() as u64;
            content.extend(vector::encode(&segment.deleted));
            changed.push((segment, start, content.len() as u64 - start));
        }
        if changed.is_empty() {
            return Ok(());
        }
        let draft = self.writer.write("deletes", content.into()).await?;
        for (segment, offset, length) in changed {
            let (path, rows) = (String::clone(&draft), segment.deleted.len());
            segment.file.deleted = Some(Vector { path, offset, length, rows });
            segment.drafts[1] = Some(Arc::clone(&draft));
        }
        Ok(())
    }
}
