//! Passes batches to a reader, and keeps in a file those that must be taken sooner than it reads.
//!
//! Usually a slow reader holds its producer back. But a producer may have to finish, so that its
//! connection is free. The spool then reads ahead, for only as long as the reader is stalled.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use futures::{Stream, TryStreamExt};
use tokio::sync::mpsc::Sender;

use crate::spill::{Disk, Handle};

/// A reader that is merely slower than the producer takes a batch sooner than this.
const STALLED_AFTER: Duration = Duration::from_millis(50);

/// How much it matters that the producer finishes while the reader is stalled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pressure {
    None,
    /// Read ahead while that leaves room on the disk for operators to spill.
    Wanted,
    /// The query cannot go on otherwise, so it fails if the disk is full.
    Needed,
}

/// The batches that wait are `head`, then those in `file`, then `tail`.
pub struct Spool<E> {
    output: Sender<Result<RecordBatch, E>>,
    on_send: Box<dyn Fn(&RecordBatch) + Send + Sync>,
    disk: Disk,
    head: Option<RecordBatch>,
    file: Option<Handle>,
    /// The offset and length of each batch in `file`.
    extents: VecDeque<(u64, usize)>,
    /// A batch for which the disk had no room.
    tail: Option<RecordBatch>,
    /// Whether the reader has ever kept a batch waiting.
    pub(crate) has_waited: bool,
}

impl<E: From<DataFusionError>> Spool<E> {
    pub(crate) fn new(
        output: Sender<Result<RecordBatch, E>>,
        disk: Disk,
        on_send: impl Fn(&RecordBatch) + Send + Sync + 'static,
    ) -> Self {
        let (on_send, extents) = (Box::new(on_send), VecDeque::new());
        Self {
            output,
            on_send,
            disk,
            head: None,
            file: None,
            extents,
            tail: None,
            has_waited: false,
        }
    }

    /// Reads `source` to its end. Returns `false` sooner if nobody reads any more. `pressure` is told
    /// for how long the reader has been stalled.
    pub async fn fill(
        &mut self,
        mut source: impl Stream<Item = Result<RecordBatch, E>> + Unpin,
        pressure: impl Fn(Duration) -> Pressure,
    ) -> Result<bool, E> {
        let (output, mut since) = (self.output.clone(), Instant::now());
        loop {
            let pressure = match since.elapsed() {
                stall if stall >= STALLED_AFTER && self.head.is_some() => pressure(stall),
                _ => Pressure::None,
            };
            if pressure == Pressure::Needed
                && let Some(tail) = self.tail.take()
            {
                self.push(tail, pressure)?;
            }
            let reads = self.head.is_none() || pressure != Pressure::None && self.tail.is_none();
            tokio::select! {
                biased;
                room = output.reserve(), if self.head.is_some() => {
                    let Ok(room) = room else { return Ok(false) };
                    self.pop()?.into_iter().zip([room]).for_each(|(it, room)| room.send(Ok(it)));
                    since = Instant::now();
                }
                batch = source.try_next(), if reads => {
                    let Some(batch) = batch? else { return Ok(true) };
                    if self.head.is_none() {
                        since = Instant::now();
                    }
                    self.has_waited |= output.capacity() == 0;
                    self.push(batch, pressure)?;
                }
                () = tokio::time::sleep(STALLED_AFTER), if !reads => {}
            }
        }
    }

    /// Passes on the batches that are left.
    pub async fn drain(mut self) -> Result<(), E> {
        while let Some(batch) = self.pop()?
            && let Ok(room) = self.output.reserve().await
        {
            room.send(Ok(batch));
        }
        Ok(())
    }

    fn push(&mut self, batch: RecordBatch, pressure: Pressure) -> Result<()> {
        if self.head.is_none() {
            self.head = Some(batch);
            return Ok(());
        }
        let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema())?;
        writer.write(&batch)?;
        let bytes = writer.into_inner()?;
        if pressure == Pressure::Needed {
            return self.write(&bytes);
        }
        if !self.disk.can_spare(bytes.len()) {
            self.tail = Some(batch);
        } else if let Err(error) = self.write(&bytes) {
            tracing::warn!(%error, "rows cannot be spooled, so their source is held back");
            self.tail = Some(batch);
        }
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(self.disk.create()?),
        };
        self.extents.push_back((file.append(bytes)?, bytes.len()));
        Ok(())
    }

    fn pop(&mut self) -> Result<Option<RecordBatch>> {
        let next = match self.extents.pop_front().zip(self.file.as_ref()) {
            Some(((offset, length), file)) => {
                let bytes = file.read_exact_at(offset, length)?;
                let batch = StreamReader::try_new(bytes.as_slice(), None)?.next();
                Some(batch.ok_or_else(|| internal_datafusion_err!("the spool lost a batch"))??)
            }
            None => self.tail.take(),
        };
        self.file.take_if(|_| self.extents.is_empty());
        Ok(std::mem::replace(&mut self.head, next).inspect(|batch| (self.on_send)(batch)))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{ArrayRef, Int64Array};
    use futures::stream;
    use tokio::sync::mpsc;

    use super::*;
    use crate::Failure;

    fn batches() -> Vec<RecordBatch> {
        let column = |n| Arc::new(Int64Array::from(vec![n; 1000])) as ArrayRef;
        (0..20).map(|n| RecordBatch::try_from_iter([("n", column(n))]).unwrap()).collect()
    }

    /// The reader starts late. Also says whether the source had ended by then.
    async fn spool(limit: u64, pressure: Pressure) -> Result<(Vec<RecordBatch>, bool)> {
        let ((output, mut input), disk) = (mpsc::channel::<Result<_>>(1), Disk::new(limit));
        let mut spool = Spool::new(output, disk.clone(), |_| ());
        let has_ended = &tokio::sync::OnceCell::new();
        let write = async move {
            spool.fill(stream::iter(batches().into_iter().map(Ok)), |_| pressure).await?;
            has_ended.set(()).unwrap();
            spool.drain().await
        };
        let read = async {
            tokio::time::sleep(4 * STALLED_AFTER).await;
            tokio::task::yield_now().await;
            let had_ended = has_ended.initialized();
            Ok((stream::poll_fn(|it| input.poll_recv(it)).try_collect().await?, had_ended))
        };
        let outcome = tokio::try_join!(write, read);
        assert_eq!(disk.used(), 0);
        Ok(outcome?.1)
    }

    #[tokio::test]
    async fn rows_keep_their_order_whatever_room_there_is() {
        for (limit, pressure, ends_early) in [
            (1 << 20, Pressure::None, false),
            (1 << 20, Pressure::Wanted, true),
            (1 << 20, Pressure::Needed, true),
            (50_000, Pressure::Wanted, false),
            (0, Pressure::Wanted, false),
        ] {
            assert_eq!(spool(limit, pressure).await.unwrap(), (batches(), ends_early), "{limit}");
        }
        let error = spool(50_000, Pressure::Needed).await.unwrap_err();
        assert!(matches!(error.into(), Failure::SpillLimit));
    }
}
