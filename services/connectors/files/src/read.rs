//! Streams the rows of text files and workbooks as batches.

use std::ops::ControlFlow;
use std::sync::Arc;

use futures::{StreamExt, stream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tributary_connector_api::{BatchStream, Fault, SourceError};

use crate::batcher::{Batcher, Emit, Wanted};
use crate::layout::File;
use crate::locator::FileScan;
use crate::records;
use crate::store::{Progress, Store};

/// Reads on a thread of its own, a few batches ahead, until the stream is dropped.
pub(crate) fn stream(store: Arc<Store>, files: Vec<File>, wanted: Wanted) -> BatchStream {
    let (sender, receiver) = mpsc::channel(1);
    let blamed = store.clone();
    let reading = tokio::task::spawn_blocking(move || {
        let mut send = |batch| match sender.blocking_send(batch) {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        };
        for one in &files {
            if file(&store, one, &wanted, &mut send)?.is_break() {
                break;
            }
        }
        Ok(())
    });
    // A reader that panics must not look like one that reached the end.
    let failure = stream::once(reading).filter_map(move |outcome| {
        let outcome = outcome.unwrap_or_else(|error| Err(blamed.error(Fault::Statement, error)));
        std::future::ready(outcome.err().map(Err))
    });
    ReceiverStream::new(receiver).map(Ok).chain(failure).boxed()
}

/// Emits a file's rows, unless the statement leaves the file out.
pub(crate) fn file(
    store: &Store,
    file: &File,
    wanted: &Wanted,
    emit: Emit<'_>,
) -> Result<ControlFlow<()>, SourceError> {
    let refuse = |why| store.error(Fault::Value, why);
    let FileScan { locator, conditions, slice, .. } = &wanted.statement;
    if slice.as_ref().is_some_and(|slice| !slice.holds(file)) {
        return Ok(ControlFlow::Continue(()));
    }
    for condition in conditions {
        if !condition.holds(file).map_err(refuse)? {
            return Ok(ControlFlow::Continue(()));
        }
    }
    let mut batcher = Batcher::new(wanted, file, emit).map_err(refuse)?;
    let (sheet, progress) = (locator.sheet.as_deref(), Progress::default());
    match records::read(store, file, sheet, &wanted.options, &progress, &mut batcher)? {
        ControlFlow::Continue(()) => batcher.flush().map_err(refuse),
        flow => Ok(flow),
    }
}
