//! Rewrites files in the background: small ones into one, and any without its deleted rows.

use std::sync::Arc;

use futures::TryStreamExt;
use itertools::Itertools;
use roaring::RoaringTreemap;
use tokio::sync::Semaphore;
use tokio_util::task::AbortOnDropHandle;
use tributary_copies::DataFile;

use super::TableWriter;
use super::layout::Layout;
use super::segment::{self, MAX_BYTES, MAX_ROWS, Segment, all_places};
use crate::error::Result;
use crate::writer::Writer;

/// This many files of about one size are merged, so a row is rewritten only a few times.
const FAN_IN: usize = 4;
/// A file is rewritten once one in this many of its rows is deleted.
const DELETED_PARTS: u64 = 8;

/// A compaction holds a whole file's rows in memory.
static TURN: Semaphore = Semaphore::const_new(1);

pub(super) struct Compaction {
    /// The paths of the files that it replaces.
    inputs: Vec<String>,
    task: AbortOnDropHandle<Result<Compacted>>,
}

/// The new file, and for each of its rows the input and the position that it came from.
type Compacted = (Segment, Vec<(u32, u32)>);

impl TableWriter {
    /// Takes up a compaction that has ended, and starts the next. It does not wait for one.
    pub(crate) async fn compact(&mut self) -> Result<()> {
        if let Some(Compaction { inputs, task }) =
            self.compaction.take_if(|it| it.task.is_finished())
        {
            let (mut merged, origins) = task.await??;
            let old =
                inputs.iter().map(|path| self.segments.iter().find(|it| it.file.path == *path));
            let old = old.collect_vec();
            // Rows may have been deleted meanwhile, and even whole files.
            let is_deleted = |(input, row): &(u32, u32)| {
                old[*input as usize].is_none_or(|it| it.deleted.contains((*row).into()))
            };
            merged.deleted = origins.iter().positions(is_deleted).map(|it| it as u64).collect();
            self.segments.retain(|it| !inputs.contains(&it.file.path));
            self.segments.push(merged);
        }
        if self.compaction.is_none()
            && let Some(chosen) = choose(&self.segments)
        {
            let inputs = chosen.iter().map(|it| it.file.path.clone()).collect();
            let files = chosen.iter().map(|it| (it.file.clone(), it.deleted.clone())).collect();
            let task =
                tokio::spawn(merge(Arc::clone(&self.writer), Arc::clone(&self.layout), files));
            self.compaction = Some(Compaction { inputs, task: AbortOnDropHandle::new(task) });
        }
        Ok(())
    }
}

fn choose(segments: &[Segment]) -> Option<Vec<&Segment>> {
    let segments = segments.iter().filter(|it| it.live_rows() > 0).collect_vec();
    let fullness = |it: &Segment| {
        let bytes = it.file.bytes as f64 * it.live_rows() as f64 / it.file.rows as f64;
        (bytes / MAX_BYTES as f64).max(it.live_rows() as f64 / MAX_ROWS as f64)
    };
    // Files of tier 0 are over a quarter full, and each further tier is a quarter of the last.
    let tier = |it: &&Segment| -fullness(it).log(FAN_IN as f64) as u32;
    let tiers = segments.iter().copied().into_group_map_by(tier).into_iter();
    let crowded =
        tiers.filter(|(tier, files)| *tier > 0 && files.len() >= FAN_IN).max_by_key(|it| it.0);
    if let Some((_, mut files)) = crowded {
        let mut total = 0.0;
        files.retain(|it| {
            total += fullness(it);
            total <= 1.0
        });
        return Some(files);
    }
    segments
        .into_iter()
        .find(|it| it.deleted.len() * DELETED_PARTS >= it.file.rows)
        .map(|it| vec![it])
}

async fn merge(
    writer: Arc<Writer>,
    layout: Arc<Layout>,
    files: Vec<(DataFile, RoaringTreemap)>,
) -> Result<Compacted> {
    let _turn = TURN.acquire().await;
    let columns = (0..layout.schema.fields().len()).collect_vec();
    let (mut batches, mut origins) = (Vec::new(), Vec::new());
    for (input, (file, deleted)) in (0..).zip(files) {
        let live = RoaringTreemap::from_iter(0..file.rows) - deleted;
        origins.extend(live.iter().map(|row| (input, row as u32)));
        let mut rows = segment::read(&writer.store, &file, &columns, Some(&live)).await?;
        while let Some(batch) = rows.try_next().await? {
            batches.push(layout.stored(batch)?);
            tokio::task::yield_now().await;
        }
    }
    let starts =
        batches.iter().scan(0, |next, it| Some(std::mem::replace(next, *next + it.num_rows())));
    let (starts, places) = (starts.collect_vec(), all_places(&batches));
    let (merged, order) = Segment::write(&writer, &layout, batches, places).await?;
    Ok((merged, order.into_iter().map(|(batch, row)| origins[starts[batch] + row]).collect()))
}
