//! Reads the sheets of an Excel workbook. A sheet's row numbers stand for lines.

use std::io::{Cursor, Read};
use std::ops::ControlFlow;

use calamine::{
    DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx, XlsxCellFormula, XlsxError,
};
use chrono::NaiveTime;

use super::row::{Row, Rows};
use super::totals::{Totals, is_column_sum};
use super::{MAX_COLUMNS, Sink, at_line, grid};
use crate::options::Options;

/// A zip archive is read from its end, so a workbook is held in memory, still compressed.
const MAX_WORKBOOK_BYTES: u64 = 256 << 20;

type Workbook = Xlsx<Cursor<Vec<u8>>>;

fn damaged(error: impl std::fmt::Display) -> String {
    format!("it is not a readable workbook: {error}")
}

fn open(bytes: &mut dyn Read) -> Result<Workbook, String> {
    let mut archive = Vec::new();
    if bytes.take(MAX_WORKBOOK_BYTES + 1).read_to_end(&mut archive).map_err(damaged)? as u64
        > MAX_WORKBOOK_BYTES
    {
        return Err(format!(
            "a workbook may have {} MiB at most; save it as CSV",
            MAX_WORKBOOK_BYTES >> 20
        ));
    }
    Xlsx::new(Cursor::new(archive)).map_err(damaged)
}

pub(super) fn sheets(bytes: &mut dyn Read) -> Result<Vec<String>, String> {
    filled_sheets(&mut open(bytes)?)
}

fn filled_sheets(workbook: &mut Workbook) -> Result<Vec<String>, String> {
    let mut names = Vec::new();
    for sheet in workbook.sheets_metadata().to_vec() {
        if sheet.typ != SheetType::WorkSheet || sheet.visible != SheetVisible::Visible {
            continue;
        }
        let mut cells = workbook.worksheet_cells_reader(&sheet.name).map_err(damaged)?;
        while let Some(cell) = cells.next_cell().map_err(damaged)? {
            if *cell.get_value() != DataRef::Empty {
                names.push(sheet.name);
                break;
            }
        }
    }
    Ok(names)
}

pub(super) fn read(
    bytes: &mut dyn Read,
    sheet: Option<&str>,
    options: &Options,
    totals: &mut Totals<'_>,
    sink: &mut impl Sink,
) -> Result<ControlFlow<()>, String> {
    let mut workbook = open(bytes)?;
    let name = match sheet {
        Some(name) => name.to_owned(),
        None => match &filled_sheets(&mut workbook)?[..] {
            [] => return Err("it is empty".into()),
            [only] => only.clone(),
            _ => return Err("it has several sheets, and the table was made from one".into()),
        },
    };
    let mut cells = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
    let mut sheet = Sheet { next_cell: || cells.next_cell_with_formula(), ahead: None };
    grid::read(&mut sheet, options, totals, sink, |_, _, _, _| Ok(None))
        .map_err(|why| format!("sheet {name:?}, {why}"))
}

struct Sheet<'a, F> {
    next_cell: F,
    /// The first cell of the next row.
    ahead: Option<XlsxCellFormula<'a>>,
}

impl<'a, F> Rows for Sheet<'a, F>
where
    F: FnMut() -> Result<Option<XlsxCellFormula<'a>>, XlsxError>,
{
    const IS_SPARSE: bool = true;

    fn next(&mut self, row: &mut Row) -> Result<bool, String> {
        row.start(0);
        loop {
            let cell = match self.ahead.take() {
                Some(cell) => cell,
                None => match (self.next_cell)().map_err(damaged)? {
                    Some(cell) => cell,
                    // The reader must not be asked again once it has ended.
                    None => {
                        XlsxCellFormula { pos: (u32::MAX, 0), value: DataRef::Empty, formula: None }
                    }
                },
            };
            let (line, column) = cell.pos;
            let (is_end, line, column) = (line == u32::MAX, u64::from(line) + 1, column as usize);
            if is_end || row.width() > 0 && line != row.line {
                self.ahead = Some(cell);
                return Ok(row.width() > 0);
            }
            let is_sum = cell.formula.is_some_and(|formula| is_column_sum(&formula, column, line));
            if cell.value == DataRef::Empty && !is_sum {
                continue;
            }
            if !(row.width()..MAX_COLUMNS).contains(&column) {
                return Err(at_line(line, "a cell is out of place"));
            }
            row.line = line;
            (row.width()..column).for_each(|_| row.end_field(false));
            row.has_column_sum |= is_sum;
            write(&cell.value, row);
        }
    }
}

fn write(value: &DataRef<'_>, row: &mut Row) {
    row.text += &match value {
        DataRef::Int(number) => number.to_string(),
        // Excel keeps 15 digits. Any beyond them are the noise of binary arithmetic.
        DataRef::Float(number) if number.fract() != 0.0 => {
            format!("{:?}", format!("{number:.14e}").parse().unwrap_or(*number))
        }
        DataRef::Float(number) if number.abs() < 1e18 => number.to_string(),
        DataRef::Float(number) => format!("{number:e}"),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::DateTime(moment) => spell(moment),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    };
    row.end_field(matches!(value, DataRef::Int(_) | DataRef::Float(_)));
}

fn spell(moment: &ExcelDateTime) -> String {
    let days = moment.as_f64();
    if moment.is_duration() {
        let (sign, seconds) =
            (if days < 0.0 { "-" } else { "" }, (days.abs() * 86_400.0).round() as u64);
        return format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    }
    // Excel's dates end with the year 9999.
    match (0.0..3e6).contains(&days).then(|| moment.as_datetime()).flatten() {
        Some(moment) if days < 1.0 => moment.time().to_string(),
        Some(moment) if moment.time() == NaiveTime::MIN => moment.date().to_string(),
        Some(moment) => moment.to_string(),
        None => days.to_string(),
    }
}
