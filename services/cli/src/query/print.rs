//! Turns a result into bytes as it arrives.

use std::collections::HashSet;
use std::io::Write;
use std::mem::take;
use std::sync::Arc;

use anyhow::{Result, bail};
use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum};
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use datafusion::arrow::json::ArrayWriter;
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;

use super::console::Console;
use super::numeric::{conformed, printed_schema};
use super::temporal::readable_formatter;
use super::{csv, expanded, json};

/// A table's columns are as wide as their values, so a long result is drawn a page at a time.
const PAGE_ROWS: usize = 10_000;

#[derive(Args, Clone, Copy, Default)]
pub(crate) struct OutputFlags {
    /// How to print results
    #[arg(long, env = "TRIBUTARY_FORMAT", default_value = "table")]
    pub(super) format: Format,
    /// In CSV, do not put ' before text that a spreadsheet would run as a formula
    #[arg(long, env = "TRIBUTARY_RAW_CSV", value_parser = BoolishValueParser::new())]
    raw_csv: bool,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub(super) enum Format {
    #[default]
    Table,
    Csv,
    Json,
    Parquet,
}

/// Gives nothing before the first row or the end, so a query that fails early leaves stdout empty.
pub(super) struct Printer {
    schema: SchemaRef,
    sink: Sink,
    started: bool,
}

enum Sink {
    Nothing,
    /// The lines of a plan, which a border would only clutter.
    Lines,
    Table(Vec<RecordBatch>),
    Records {
        earlier: usize,
    },
    Csv {
        guard_formulas: bool,
    },
    Json(ArrayWriter<Vec<u8>>),
    Parquet(Box<ArrowWriter<Vec<u8>>>),
}

impl Printer {
    pub(super) fn new(schema: &SchemaRef, console: &Console) -> Result<Self> {
        let flags = console.flags;
        let schema = match flags.format {
            Format::Parquet => with_unique_names(schema),
            Format::Json => printed_schema(&with_unique_names(schema)),
            Format::Table | Format::Csv => printed_schema(schema),
        };
        let sink = match flags.format {
            _ if schema.fields().is_empty() => Sink::Nothing,
            Format::Table if is_plan(&schema) => Sink::Lines,
            Format::Table if console.is_expanded => Sink::Records { earlier: 0 },
            Format::Table => Sink::Table(Vec::new()),
            Format::Csv => Sink::Csv { guard_formulas: !flags.raw_csv },
            Format::Json => Sink::Json(json::writer()),
            Format::Parquet => {
                for field in schema.fields() {
                    check_parquet_holds(field.name(), field.data_type())?;
                }
                let options = WriterProperties::builder().set_compression(Compression::SNAPPY);
                let writer =
                    ArrowWriter::try_new(Vec::new(), schema.clone(), Some(options.build()));
                Sink::Parquet(Box::new(writer?))
            }
        };
        Ok(Self { schema, sink, started: false })
    }

    pub(super) fn write(&mut self, batch: RecordBatch) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        let batch = || conformed(&batch, &self.schema);
        match &mut self.sink {
            Sink::Nothing => {}
            Sink::Lines => {
                for line in batch()?.column(0).as_string::<i32>() {
                    writeln!(text, "{}", printable(line.unwrap_or("NULL")))?;
                }
            }
            Sink::Table(page) => {
                page.push(batch()?);
                if page.iter().map(RecordBatch::num_rows).sum::<usize>() >= PAGE_ROWS {
                    text = table(&take(page))?;
                }
            }
            Sink::Records { earlier } => {
                let texts = as_text(&batch()?)?;
                text = printable(&expanded::records(&texts, *earlier)?).into_bytes();
                *earlier += texts.num_rows();
            }
            Sink::Csv { guard_formulas } => {
                csv::write(&batch()?, !self.started, *guard_formulas, &mut text)?;
            }
            Sink::Json(writer) => {
                writer.write(&batch()?)?;
                text = take(writer.get_mut());
            }
            Sink::Parquet(writer) => {
                writer.write(&batch()?)?;
                text = take(writer.inner_mut());
            }
        }
        self.started = true;
        Ok(text)
    }

    pub(super) fn finish(mut self) -> Result<Vec<u8>> {
        let mut text = match self.started {
            true => Vec::new(),
            false => self.write(RecordBatch::new_empty(self.schema.clone()))?,
        };
        match self.sink {
            Sink::Table(page) if !page.is_empty() => text.extend(table(&page)?),
            Sink::Json(mut writer) => {
                writer.finish()?;
                text.extend(writer.into_inner());
                text.push(b'\n');
            }
            Sink::Parquet(writer) => text.extend(writer.into_inner()?),
            _ => {}
        }
        Ok(text)
    }
}

fn is_plan(schema: &Schema) -> bool {
    matches!(&schema.fields()[..], [only] if only.name() == "plan" && *only.data_type() == DataType::Utf8)
}

fn table(page: &[RecordBatch]) -> Result<Vec<u8>> {
    let page = page.iter().map(as_text).collect::<Result<Vec<_>>>()?;
    let text = pretty_format_batches(&page)?.to_string();
    Ok(format!("{}\n", printable(&text)).into_bytes())
}

/// Arrow's table would panic on a value that it cannot format.
fn as_text(batch: &RecordBatch) -> Result<RecordBatch> {
    let mut columns = Vec::new();
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let values = readable_formatter(column, "NULL")?;
        let texts = (0..column.len()).map(|row| values.value(row).try_to_string());
        let texts = StringArray::from(texts.collect::<Result<Vec<_>, _>>()?);
        columns.push((field.name(), Arc::new(texts) as ArrayRef));
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}

/// Refuses the types on which Parquet's writer would panic.
fn check_parquet_holds(column: &str, data_type: &DataType) -> Result<()> {
    let check = |field: &FieldRef| check_parquet_holds(column, field.data_type());
    match data_type {
        DataType::Union(..) | DataType::FixedSizeBinary(0) => {
            bail!("Parquet cannot hold column {column:?}, which has {data_type}; cast it to text")
        }
        DataType::Struct(fields) => fields.iter().try_for_each(check),
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => check(item),
        _ => Ok(()),
    }
}

/// Keeps control characters in stored text from reaching the terminal.
fn printable(text: &str) -> String {
    text.replace(|letter: char| letter.is_control() && !"\n\t".contains(letter), "\u{fffd}")
}

/// `id, id` becomes `id, id_2`, for the formats whose names must differ.
fn with_unique_names(schema: &Schema) -> SchemaRef {
    let mut taken: HashSet<_> = schema.fields().iter().map(|field| field.name().clone()).collect();
    let mut seen = HashSet::new();
    let renamed = |field: &FieldRef| {
        let mut name = field.name().clone();
        if !seen.insert(name.clone()) {
            let mut numbered = (2_u32..).map(|number| format!("{}_{number}", field.name()));
            name = numbered.find(|candidate| taken.insert(candidate.clone())).unwrap_or(name);
        }
        field.as_ref().clone().with_name(name)
    };
    Arc::new(Schema::new(schema.fields().iter().map(renamed).collect::<Vec<_>>()))
}
