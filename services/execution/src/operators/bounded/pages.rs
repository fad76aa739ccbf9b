//! Keeps the rows of a window or a shared stage in memory while there is room, and else in temporary files.

use std::io::{BufWriter, Write};
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::arrow::ipc::reader::StreamDecoder;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use itertools::Itertools;
use tributary_functions::limits::bytes_of;
use tributary_functions::window::{Page, Store};

use crate::resources::batch_bytes;
use crate::spill::{Disk, Handle};
use crate::task_context::QueryContext;

/// A file goes when its last page has, so a long stream of partitions does not fill the disk.
const FILE_BYTES: u64 = 256 << 20;
const BYTES_PER_ARRAY: usize = 256;
/// A page never moves to disk later. So pages leave most of the memory (all but 1/n) to operators
/// that have yet to start.
const PAGES_IN_MEMORY: usize = 4;

pub(crate) struct PageStore {
    pool: Arc<dyn MemoryPool>,
    memory: Arc<MemoryReservation>,
    disk: Disk,
    file: Option<Handle>,
}

impl PageStore {
    pub(crate) fn new(consumer: &str, context: &TaskContext) -> Result<Self> {
        let (pool, disk) =
            (Arc::clone(context.memory_pool()), QueryContext::of(context)?.disk.clone());
        let memory = Arc::new(MemoryConsumer::new(consumer).with_can_spill(true).register(&pool));
        Ok(Self { pool, memory, disk, file: None })
    }

    fn reserve(&self, bytes: usize) -> bool {
        let held = self.memory.size() + bytes;
        match self.pool.memory_limit() {
            MemoryLimit::Finite(limit) if held > limit / PAGES_IN_MEMORY => false,
            _ if self.memory.try_grow(bytes).is_ok() => true,
            // A window that streams needs no file, however short memory is.
            _ if held <= 2 * batch_bytes(&*self.pool) => {
                self.memory.grow(bytes);
                true
            }
            _ => false,
        }
    }

    fn write(&mut self, columns: Vec<ArrayRef>) -> Result<OnDisk> {
        let file = match self.file.take().filter(|it| it.len() < FILE_BYTES) {
            Some(file) => self.file.insert(file),
            None => self.file.insert(self.disk.create()?),
        };
        let fields = columns.iter().map(|it| Field::new("", it.data_type().clone(), true));
        let (schema, start) = (Arc::new(Schema::new(fields.collect_vec())), file.len());
        let mut writer = StreamWriter::try_new(BufWriter::new(file.clone()), &schema)?;
        writer.write(&RecordBatch::try_new(schema, columns)?)?;
        writer.into_inner()?.flush()?;
        Ok(OnDisk { bytes: start..file.len(), file: file.clone() })
    }
}

impl Store for PageStore {
    fn keep(&mut self, columns: Vec<ArrayRef>) -> Result<Box<dyn Page>> {
        let bytes = columns.iter().map(|it| BYTES_PER_ARRAY + bytes_of(it, 0..it.len())).sum();
        Ok(match self.reserve(bytes) {
            true => Box::new(InMemory { columns, bytes, memory: Arc::clone(&self.memory) }),
            false => Box::new(self.write(columns)?),
        })
    }
}

struct InMemory {
    columns: Vec<ArrayRef>,
    bytes: usize,
    memory: Arc<MemoryReservation>,
}

impl Page for InMemory {
    fn read(&self) -> Result<Vec<ArrayRef>> {
        Ok(self.columns.clone())
    }
}

impl Drop for InMemory {
    fn drop(&mut self) {
        self.memory.shrink(self.bytes);
    }
}

struct OnDisk {
    file: Handle,
    bytes: Range<u64>,
}

impl Page for OnDisk {
    fn read(&self) -> Result<Vec<ArrayRef>> {
        let Range { start, end } = self.bytes;
        let bytes = self.file.read_exact_at(start, (end - start) as usize)?;
        let batch = StreamDecoder::new().decode(&mut Buffer::from_vec(bytes))?;
        Ok(batch.ok_or_else(|| internal_datafusion_err!("a page is empty"))?.into_parts().1)
    }
}
