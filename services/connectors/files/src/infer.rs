//! The columns and statistics of a table of text files or worksheets, from its files' first rows.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Field, Schema};
use itertools::Itertools;
use tributary_catalog::{Column, Semantics, Table};
use tributary_connector_api::{Fault, SourceError};

use crate::batcher::Wanted;
use crate::layout::{self, File, Format};
use crate::locator::{FileScan, Locator};
use crate::options::{Options, is_column, same_name};
use crate::records::{self, Parallelism, Sink};
use crate::store::{Progress, Store};
use crate::values::{Cell, Guess, Origin};
use crate::{partitions, read, slices, statistics};

/// How many bytes of text the types are inferred from, in all of a table's files together.
const SAMPLE_BYTES: usize = 4 << 20;
const MIN_BYTES_OF_A_FILE: usize = 64 << 10;

async fn on_thread<T: Send + 'static>(
    store: &Arc<Store>,
    work: impl FnOnce(&Store) -> Result<T, SourceError> + Send + 'static,
) -> Result<T, SourceError> {
    let shared = store.clone();
    let outcome = tokio::task::spawn_blocking(move || work(&shared)).await;
    outcome.unwrap_or_else(|error| Err(store.error(Fault::Value, error)))
}

pub(crate) async fn sheets(store: &Arc<Store>, file: &File) -> Result<Vec<String>, SourceError> {
    let file = file.clone();
    on_thread(store, move |store| records::sheets(store, &file)).await
}

pub(crate) async fn describe(
    store: &Arc<Store>,
    files: &[File],
    locator: Locator,
    options: Options,
) -> Result<Table, SourceError> {
    let files = files.to_vec();
    on_thread(store, move |store| describe_now(store, &files, locator, &options)).await
}

fn describe_now(
    store: &Store,
    files: &[File],
    mut locator: Locator,
    options: &Options,
) -> Result<Table, SourceError> {
    let opened = layout::spread(files);
    locator.case_sensitive = declared_twins(options);
    let Sample { mut guesses, rows, .. } = loop {
        let sample = sample(store, &opened, &locator, options)?;
        if sample.twins.is_empty() {
            break sample;
        }
        locator.case_sensitive.extend(sample.twins);
    };
    let rows = (rows * layout::size_ratio(files, &opened)).round();

    let in_folders = partitions::fields(files, options);
    locator.partitions = in_folders.iter().map(|field| field.name().clone()).collect();
    guesses.retain(|(name, _)| !locator.partitions.iter().any(|key| same_name(key, name)));
    let is_json = opened.iter().any(|file| file.format == Format::Json);
    let in_files = fields(guesses, is_json, &mut locator, options);
    let in_files = in_files.map_err(|why| store.error(Fault::Value, why))?;
    if in_files.is_empty() {
        let why = format!("{} has no columns", store.show(&locator.path));
        return Err(store.error(Fault::Value, why));
    }

    let columns = in_files.iter().map(|field| field.name().clone()).collect();
    let statement = FileScan {
        table: options.table.clone(),
        locator,
        columns,
        conditions: Vec::new(),
        slice: None,
    };
    let schema = Arc::new(Schema::new(in_files));
    let wanted =
        Wanted { statement, options: options.clone(), schema, parallelism: Parallelism::NONE };
    let sample = first_batch(store, &wanted, &opened)?;
    let Wanted { statement: FileScan { mut locator, .. }, schema, .. } = wanted;
    let columns = schema.fields().iter().zip(sample.columns());
    let columns = columns.map(|(field, values)| Column {
        semantics: Semantics::Opaque,
        ..statistics::column(field, Some(values), rows, None)
    });
    let in_folders = in_folders.iter().map(|field| statistics::partition_column(field, files));
    locator.slices = slices::starts(files);
    let (slicing, locator) = (slices::slicing(&locator.slices), locator.to_text());
    Ok(Table {
        columns: columns.chain(in_folders).collect(),
        rows,
        slicing,
        locator,
        ..Table::default()
    })
}

#[derive(Default)]
struct Sample {
    guesses: Vec<(String, Guess)>,
    /// The estimated rows of the sampled files, read in full.
    rows: f64,
    /// Names that were taken for one column, until one JSON object had them in two spellings.
    twins: BTreeSet<String>,
}

fn sample(
    store: &Store,
    files: &[File],
    locator: &Locator,
    options: &Options,
) -> Result<Sample, SourceError> {
    let budget = (SAMPLE_BYTES / files.len().max(1)).max(MIN_BYTES_OF_A_FILE);
    let mut sample = Sample::default();
    for file in files {
        let mut sampler = Sampler {
            sample: &mut sample,
            case_sensitive: &locator.case_sensitive,
            origin: Origin { options, file: &file.shown, line: 0, has_semicolons: false },
            last_rows: Vec::new(),
            rows: 0,
            bytes: 0,
            budget,
        };
        let (sheet, progress) = (locator.sheet.as_deref(), Progress::default());
        records::read(store, file, sheet, options, &progress, &mut sampler).map(drop)?;
        let scale = file.meta.size as f64 / progress.bytes.get().max(1) as f64;
        sample.rows += sampler.rows as f64 * scale;
        sample.guesses.iter_mut().for_each(|(_, guess)| guess.start_file());
    }
    sample.twins.retain(|name| !locator.case_sensitive.iter().any(|known| same_name(known, name)));
    Ok(sample)
}

/// The names that a table's own options list in more than one letter case.
fn declared_twins(options: &Options) -> Vec<String> {
    let own = options.columns.iter().filter(|declared| declared.is_expected);
    let names = own.map(|declared| declared.name.to_lowercase());
    names.duplicates().collect()
}

/// Settles each column's type, and notes its notation and its currency in `locator`.
fn fields(
    mut guesses: Vec<(String, Guess)>,
    is_json: bool,
    locator: &mut Locator,
    options: &Options,
) -> Result<Vec<Field>, String> {
    for declared in options.columns.iter().filter(|declared| declared.is_expected) {
        let mut names = guesses.iter().map(|(name, _)| name).chain(&locator.partitions);
        if names.any(|name| is_column(name, &declared.name, &locator.case_sensitive)) {
            continue;
        }
        // A key may first appear after the sample.
        if !is_json {
            let field = options.field(&format!("columns.{}", declared.name));
            return Err(format!("{field} is set, but the header has no such column"));
        }
        guesses.push((declared.name.clone(), Guess::default()));
    }
    let firm = guesses.iter().filter(|(name, _)| options.declared(name).is_none());
    let firm = firm.flat_map(|(_, guess)| guess.firm_evidence()).collect();
    for (name, guess) in guesses.iter_mut().filter(|(name, _)| options.declared(name).is_none()) {
        guess.rule_out_codes(name, &firm, options)?;
    }
    let inferred = guesses.iter().filter(|(name, _)| options.declared(name).is_none());
    let evidence: BTreeSet<_> = inferred.flat_map(|(_, guess)| guess.evidence()).collect();
    let mut fields = Vec::new();
    for (at, (name, guess)) in guesses.iter().enumerate() {
        let declared = options.declared(name);
        if guess.is_empty() && declared.is_none() && *name == records::unnamed(at) {
            continue;
        }
        let notation = match declared {
            Some(data_type) if !data_type.is_numeric() && !data_type.is_temporal() => None,
            _ => guess.notation(name, &evidence, options)?,
        };
        locator.notations.extend(notation.map(|notation| (name.clone(), notation)));
        locator.currencies.extend(guess.currency().map(|sign| (name.clone(), sign.to_owned())));
        let data_type = declared.cloned().unwrap_or_else(|| guess.data_type(notation));
        fields.push(Field::new(name, data_type, true));
    }
    Ok(fields)
}

fn first_batch(store: &Store, wanted: &Wanted, files: &[File]) -> Result<RecordBatch, SourceError> {
    let mut first = RecordBatch::new_empty(wanted.schema.clone());
    for file in files {
        let mut keep = |batch| {
            first = batch;
            ControlFlow::Break(())
        };
        if read::file(store, file, wanted, &mut keep)?.is_break() {
            break;
        }
    }
    Ok(first)
}

struct Sampler<'a> {
    sample: &'a mut Sample,
    case_sensitive: &'a [String],
    origin: Origin<'a>,
    /// By column, the last row that gave it a cell.
    last_rows: Vec<Option<usize>>,
    rows: usize,
    bytes: usize,
    budget: usize,
}

impl Sink for Sampler<'_> {
    fn column(&mut self, name: &str) -> Option<usize> {
        let guesses = &mut self.sample.guesses;
        let known = guesses.iter().position(|(it, _)| is_column(it, name, self.case_sensitive));
        let column = known.unwrap_or_else(|| {
            guesses.push((name.to_owned(), Guess::default()));
            guesses.len() - 1
        });
        self.last_rows.resize(guesses.len(), None);
        Some(column)
    }

    fn note_semicolons(&mut self) {
        self.origin.has_semicolons = true;
    }

    fn cell(&mut self, column: usize, cell: Cell<'_>, line: u64) -> Result<(), String> {
        self.origin.line = line;
        self.bytes += cell.text(&[]).map_or(0, str::len) + 1;
        let (name, guess) = &mut self.sample.guesses[column];
        if self.last_rows[column].replace(self.rows) == Some(self.rows) {
            self.sample.twins.insert(name.clone());
        }
        guess.observe(cell, &self.origin);
        Ok(())
    }

    fn end_row(&mut self) -> Result<ControlFlow<()>, String> {
        self.rows += 1;
        let is_enough = self.bytes.max(self.rows) >= self.budget;
        Ok(if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }
}
