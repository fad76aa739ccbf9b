//! Decodes a large file on several threads.
//!
//! What a row means can depend on all the rows above it, so the decoding is speculative. The text is
//! cut into blocks where rows seem to end. A helper decodes each with the reader's own code and a
//! copy of its state, and gives up at whatever would change that state or fail: a bad cut, a first
//! comment, a row like a total, an error. Blocks count in order, so each is known to start at a row.
//! From the first that was given up, the text goes back to the reader, which alone reports errors.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, mpsc};
use std::thread;

use datafusion::arrow::array::RecordBatch;

use super::Sink;

/// More would wait for the one thread that fetches and decompresses the text.
const MAX_HELPERS: usize = 8;
/// After rounds that came to nothing, the reader goes on alone for up to this many blocks.
const MAX_PAUSE_BLOCKS: usize = 256;

/// The helpers of all the files that this process is reading.
static BUSY_HELPERS: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Copy)]
pub(crate) struct Parallelism {
    /// How many helpers the whole process may have.
    pub threads: usize,
    pub block_bytes: usize,
}

impl Parallelism {
    pub(crate) const NONE: Self = Self::of(1);

    pub(crate) const fn of(threads: usize) -> Self {
        Self { threads, block_bytes: 512 << 10 }
    }
}

/// Makes sinks that take cells as another sink does at present.
pub(crate) trait Fork: Sync {
    /// The rows that `read` gives to a new sink. `None` if it fails, or if they change how the sink
    /// takes later rows.
    fn collect(
        &self,
        read: &mut dyn FnMut(&mut dyn Sink) -> Option<()>,
    ) -> Option<Vec<RecordBatch>>;
}

/// How a format is read in blocks.
pub(super) trait BlockFormat: Sync {
    /// The length of the longest start of `text` that seems to be whole rows.
    fn cut(&self, text: &[u8]) -> Option<usize>;

    /// Gives a block's rows to `sink`. `None` if the reader must do that itself.
    fn decode(&self, block: &[u8], sink: &mut dyn Sink) -> Option<Advance>;
}

/// How far some text takes the reader.
#[derive(Clone, Copy, Default)]
pub(super) struct Advance {
    pub lines: u64,
    pub rows: u64,
    /// The fields of the last delimited row that had several.
    pub width: Option<usize>,
}

/// A file's text, to which blocks can be given back.
pub(super) struct Blocks<R> {
    text: R,
    /// Text that comes before the rest of `text`. The first piece is read up to `at`.
    returned: VecDeque<Vec<u8>>,
    at: usize,
    parallelism: Parallelism,
    /// How many bytes the reader still takes alone.
    alone: usize,
    pause_blocks: usize,
}

type Decoded = Option<(Advance, Vec<RecordBatch>)>;
type Job = (Vec<u8>, mpsc::SyncSender<(Vec<u8>, Decoded)>);

impl<R: BufRead> Blocks<R> {
    pub(super) fn new(text: R, parallelism: Parallelism) -> Self {
        // A query with a limit, and a small file, are done before any helper starts.
        let alone = if parallelism.threads > 1 { 2 * parallelism.block_bytes } else { usize::MAX };
        Self { text, returned: VecDeque::new(), at: 0, parallelism, alone, pause_blocks: 1 }
    }

    /// Whether it is time to try [`Self::read_in_parallel`].
    pub(super) fn is_due(&self) -> bool {
        self.alone == 0
    }

    /// Puts `text` before what has not been read yet.
    pub(super) fn unread(&mut self, text: Vec<u8>) {
        if let Some(first) = self.returned.front_mut() {
            first.drain(..std::mem::take(&mut self.at));
        }
        if !text.is_empty() {
            self.returned.push_front(text);
        }
    }

    /// Gives `sink` the rows of as many blocks as helpers can decode. The text must be at the start
    /// of a row. At least one row is left, since a file's last row is judged differently.
    pub(super) fn read_in_parallel(
        &mut self,
        format: &impl BlockFormat,
        sink: &mut impl Sink,
    ) -> Result<ControlFlow<(), Advance>, String> {
        let helpers = Helpers::take(self.parallelism.threads);
        let Some(fork) = sink.fork().filter(|_| helpers.0 > 1) else {
            self.alone = self.parallelism.block_bytes;
            return Ok(ControlFlow::Continue(Advance::default()));
        };
        let (jobs, queue) = mpsc::channel();
        let queue = Mutex::new(queue);
        let flow = thread::scope(|scope| {
            let jobs = jobs;
            for _ in 0..helpers.0 {
                let help = || help(&queue, format, fork.as_ref());
                thread::Builder::new().spawn_scoped(scope, help).map_err(|it| it.to_string())?;
            }
            self.deal(format, &jobs, helpers.0 + 2, sink)
        })?;
        let is_worthwhile = matches!(flow, ControlFlow::Continue(Advance { rows: 1.., .. }));
        self.pause_blocks =
            if is_worthwhile { 1 } else { (2 * self.pause_blocks).min(MAX_PAUSE_BLOCKS) };
        self.alone = (1 + self.pause_blocks) * self.parallelism.block_bytes;
        Ok(flow)
    }

    /// Keeps `ahead` blocks with the helpers, and passes their rows on in order.
    fn deal(
        &mut self,
        format: &impl BlockFormat,
        jobs: &mpsc::Sender<Job>,
        ahead: usize,
        sink: &mut impl Sink,
    ) -> Result<ControlFlow<(), Advance>, String> {
        let (mut pending, mut has_more) = (VecDeque::new(), true);
        let (mut total, mut left) = (Advance::default(), Vec::new());
        let mut held: Option<(Vec<u8>, Advance, Vec<RecordBatch>)> = None;
        loop {
            while has_more && pending.len() < ahead {
                let block = self.next_block(format);
                has_more = block.is_some();
                if let Some(block) = block {
                    let (reply, answer) = mpsc::sync_channel(1);
                    jobs.send((block, reply)).map_err(|_| STOPPED)?;
                    pending.push_back(answer);
                }
            }
            let Some(answer) = pending.pop_front() else { break };
            let (block, decoded) = answer.recv().map_err(|_| STOPPED)?;
            let Some((advance, batches)) = decoded.filter(|(advance, _)| advance.rows > 0) else {
                left.push(block);
                break;
            };
            // A block is passed on only once a row is known to follow it.
            if let Some((_, advance, batches)) = held.replace((block, advance, batches)) {
                total = Advance {
                    lines: total.lines + advance.lines,
                    rows: total.rows + advance.rows,
                    width: advance.width.or(total.width),
                };
                if sink.adopt(batches)?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
        }
        for answer in pending {
            left.push(answer.recv().map_err(|_| STOPPED)?.0);
        }
        let left = held.map(|(block, ..)| block).into_iter().chain(left);
        left.rev().for_each(|block| self.unread(block));
        Ok(ControlFlow::Continue(total))
    }

    /// `None` near the end of the text or a fault in it, which the reader will meet again.
    fn next_block(&mut self, format: &impl BlockFormat) -> Option<Vec<u8>> {
        let size = self.parallelism.block_bytes;
        let mut block = Vec::with_capacity(size);
        while block.len() < size
            && let Ok(ready @ [_, ..]) = self.fill_buf()
        {
            let count = ready.len().min(size - block.len());
            block.extend_from_slice(&ready[..count]);
            self.consume(count);
        }
        let end = (block.len() == size).then(|| format.cut(&block)).flatten();
        self.unread(block.split_off(end.unwrap_or(0)));
        end.map(|_| block)
    }
}

const STOPPED: &str = "a thread that was decoding it has stopped";

fn help(queue: &Mutex<mpsc::Receiver<Job>>, format: &impl BlockFormat, fork: &dyn Fork) {
    let next = || queue.lock().ok()?.recv().ok();
    while let Some((block, reply)) = next() {
        let mut advance = None;
        let batches = fork.collect(&mut |sink| {
            advance = format.decode(&block, sink);
            advance.map(drop)
        });
        if reply.send((block, advance.zip(batches))).is_err() {
            return;
        }
    }
}

/// A share of the process's helpers, which bounds their threads and their memory.
struct Helpers(usize);

impl Helpers {
    fn take(threads: usize) -> Self {
        let free = |busy| threads.saturating_sub(busy).min(MAX_HELPERS);
        let busy = BUSY_HELPERS.fetch_update(Relaxed, Relaxed, |busy| Some(busy + free(busy)));
        Self(busy.map_or(0, free))
    }
}

impl Drop for Helpers {
    fn drop(&mut self) {
        BUSY_HELPERS.fetch_sub(self.0, Relaxed);
    }
}

impl<R: BufRead> BufRead for Blocks<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        match self.returned.front() {
            Some(first) => Ok(&first[self.at..]),
            None => self.text.fill_buf(),
        }
    }

    fn consume(&mut self, count: usize) {
        self.alone = self.alone.saturating_sub(count);
        let Some(first) = self.returned.front() else { return self.text.consume(count) };
        self.at += count;
        if self.at == first.len() {
            self.returned.pop_front();
            self.at = 0;
        }
    }
}

impl<R: BufRead> Read for Blocks<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
