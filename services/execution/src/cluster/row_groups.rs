//! Deals the row groups of a Parquet scan among tasks, so that each reads about as many rows.
//!
//! DataFusion cuts files into equal ranges of bytes, and a range gets the row groups that begin in
//! it. With few row groups, one task can then have three times as many as another.

use datafusion::datasource::listing::{FileRange, PartitionedFile};
use datafusion::datasource::physical_plan::parquet::metadata::CachedParquetMetaData;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig};
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::parquet::file::metadata::RowGroupMetaData;
use itertools::Itertools;

use crate::operators::Plan;

pub(super) struct RowGroups<'a> {
    scan: &'a FileScanConfig,
    /// They cover the bytes of the scan exactly, so no row depends on the footers being right.
    pieces: Vec<Piece<'a>>,
}

/// The bytes of a file from one row group to the next.
struct Piece<'a> {
    file: &'a PartitionedFile,
    range: FileRange,
    rows: u64,
}

impl<'a> RowGroups<'a> {
    /// `None` unless the plan scans Parquet files in no particular order, and their footers are cached.
    pub(super) fn of(plan: &'a Plan, runtime: &RuntimeEnv) -> Option<Self> {
        let source = plan.downcast_ref::<DataSourceExec>()?.data_source();
        let scan = source.downcast_ref::<FileScanConfig>()?;
        if !scan.output_ordering.is_empty() || scan.output_partitioning.is_some() {
            return None;
        }
        let (cache, mut pieces) = (runtime.cache_manager.get_file_metadata_cache(), Vec::new());
        for file in scan.file_groups.iter().flat_map(FileGroup::iter) {
            let entry = cache.get(&file.object_meta.location)?;
            let footer = entry.file_metadata.as_any().downcast_ref::<CachedParquetMetaData>()?;
            pieces.extend(cut(file, footer.parquet_metadata().row_groups()));
        }
        Some(Self { scan, pieces })
    }

    pub(super) fn len(&self) -> usize {
        self.pieces.iter().filter(|it| it.rows > 0).count()
    }

    /// A scan for each task, with as many partitions as the whole has.
    pub(super) fn dealt(&self, tasks: usize) -> Vec<Plan> {
        let partitions = self.scan.file_groups.len();
        let rows = self.pieces.iter().map(|it| it.rows).collect_vec();
        let mut shares = vec![vec![Vec::new(); partitions]; tasks];
        for (piece, (task, partition)) in self.pieces.iter().zip(deal(&rows, tasks, partitions)) {
            piece.add_to(&mut shares[task][partition]);
        }
        let scan = |share: Vec<Vec<PartitionedFile>>| {
            let mut scan = self.scan.clone();
            scan.file_groups = share.into_iter().map(FileGroup::new).collect();
            DataSourceExec::from_data_source(scan) as Plan
        };
        shares.into_iter().map(scan).collect()
    }
}

impl Piece<'_> {
    /// Each entry opens its file again, so a piece joins the one that it follows.
    fn add_to(&self, files: &mut Vec<PartitionedFile>) {
        let FileRange { start, end } = self.range;
        let same = files.last_mut().filter(|it| it.object_meta == self.file.object_meta);
        match same.and_then(|it| it.range.as_mut()).filter(|it| it.end == start) {
            Some(earlier) => earlier.end = end,
            None => files.push(self.file.clone().with_range(start, end)),
        }
    }
}

fn cut<'a>(file: &'a PartitionedFile, groups: &[RowGroupMetaData]) -> Vec<Piece<'a>> {
    let whole = FileRange { start: 0, end: file.object_meta.size as i64 };
    let range = file.range.clone().unwrap_or(whole);
    let start = |group: &RowGroupMetaData| {
        let column = group.columns().first()?;
        let at = column.dictionary_page_offset().unwrap_or_else(|| column.data_page_offset());
        range.contains(at).then_some((at, group.num_rows().max(0) as u64))
    };
    let starts = groups.iter().filter_map(start).sorted().collect_vec();
    let cuts = starts.iter().skip(1).map(|(at, _)| *at);
    let bounds = [range.start].into_iter().chain(cuts).chain([range.end]).tuple_windows();
    let piece = |(at, (start, end))| {
        let rows = starts.get(at).map_or(0, |(_, rows): &(i64, u64)| *rows);
        Piece { file, range: FileRange { start, end }, rows }
    };
    bounds.enumerate().map(piece).collect()
}

/// The task and the partition of each piece. There is a round for each partition, in which every
/// task takes a run of pieces. So a filter that leaves one stretch of a table leaves several tasks.
fn deal(rows: &[u64], tasks: usize, partitions: usize) -> Vec<(usize, usize)> {
    let per_round = rows.iter().map(|it| *it as f64).sum::<f64>() / (tasks * partitions) as f64;
    let (mut loads, mut places) = (vec![0.0; tasks], Vec::new());
    for (partition, task) in (0..partitions).cartesian_product(0..tasks) {
        let due = per_round * (partition + 1) as f64;
        while let Some(next) = rows.get(places.len()).map(|it| *it as f64)
            && loads[task] + next / 2.0 <= due
        {
            loads[task] += next;
            places.push((task, partition));
        }
    }
    for (at, next) in rows.iter().enumerate().skip(places.len()) {
        let task = loads.iter().position_min_by(|a, b| f64::total_cmp(a, b)).unwrap_or_default();
        loads[task] += *next as f64;
        places.push((task, at % partitions));
    }
    places
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_task_has_more_equal_row_groups_than_it_must() {
        for ((groups, tasks), partitions) in
            (1..70_usize).cartesian_product(1..10).cartesian_product(1..5)
        {
            let places = deal(&vec![1000; groups], tasks, partitions);
            assert_eq!(places.len(), groups);
            let busiest = places.iter().map(|(task, _)| task).counts().into_values().max();
            assert_eq!(busiest, Some(groups.div_ceil(tasks)), "{groups} {tasks} {partitions}");
        }
    }
}
