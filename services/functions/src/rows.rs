//! Reading arguments and building results, for kernels that work on one row after another.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringArray, StringBuilder};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};

use crate::call::Call;
use crate::limits::{allocate, count_steps, note_steps};
use crate::text_type::plain;

/// What a row costs, apart from the bytes that it reads and writes.
pub(crate) const STEPS_PER_ROW: usize = 256;
/// Text is counted in pieces of at least this size.
const MIN_ALLOCATION_BYTES: usize = 16 << 10;

/// An argument for every row. A constant is held once, however long it is.
pub(crate) struct Argument<A> {
    array: A,
    is_constant: bool,
}

impl<A: Array> Argument<A> {
    pub(crate) fn new(array: A) -> Self {
        Self { is_constant: array.len() == 1, array }
    }

    fn index(&self, row: usize) -> usize {
        if self.is_constant { 0 } else { row }
    }
}

impl Argument<StringArray> {
    pub(crate) fn at(&self, row: usize) -> &str {
        let text = self.array.value(self.index(row));
        note_steps(text.len());
        text
    }

    pub(crate) fn get(&self, row: usize) -> Option<&str> {
        self.array.is_valid(self.index(row)).then(|| self.at(row))
    }
}

impl Argument<Int64Array> {
    pub(crate) fn at(&self, row: usize) -> i64 {
        self.array.value(self.index(row))
    }
}

/// Counts what a kernel is about to write, against its query's memory and time.
#[derive(Default)]
pub(crate) struct Budget {
    /// Bytes that have been counted and not yet written.
    room: usize,
}

impl Budget {
    #[inline]
    pub(crate) fn spend(&mut self, bytes: usize) -> Result<()> {
        if bytes > self.room {
            let more = bytes.max(MIN_ALLOCATION_BYTES);
            allocate(more)?;
            count_steps(more)?;
            self.room += more;
        }
        self.room -= bytes;
        Ok(())
    }
}

/// The text of one row, which fails rather than grow without bound.
#[derive(Default)]
pub(crate) struct Output {
    text: String,
    budget: Budget,
}

impl Output {
    pub(crate) fn push(&mut self, text: &str) -> Result<()> {
        self.budget.spend(text.len())?;
        self.text.push_str(text);
        Ok(())
    }

    pub(crate) fn push_char(&mut self, letter: char) -> Result<()> {
        self.push(letter.encode_utf8(&mut [0; 4]))
    }

    pub(crate) fn push_spaces(&mut self, count: usize) -> Result<()> {
        self.budget.spend(count)?;
        self.text.extend(std::iter::repeat_n(' ', count));
        Ok(())
    }

    /// Writes `count` characters of `fill`, which is repeated as often as that takes.
    pub(crate) fn push_cycle(&mut self, fill: &str, count: usize) -> Result<()> {
        let letters = fill.chars().take(count.saturating_add(1)).count();
        let Some(times) = count.checked_div(letters) else { return Ok(()) };
        self.budget.spend(times.saturating_mul(fill.len()))?;
        self.text.push_str(&fill.repeat(times));
        fill.chars().take(count % letters).try_for_each(|letter| self.push_char(letter))
    }
}

impl Call<'_> {
    /// One argument, with a single value if it is a constant.
    pub(crate) fn unexpanded(&self, position: usize) -> Result<ArrayRef> {
        self.constant(position).map_or_else(|| self.array(position), ScalarValue::to_array)
    }

    /// A text argument, or `default` if the call leaves it out.
    pub(crate) fn texts_or(&self, position: usize, default: &str) -> Result<Argument<StringArray>> {
        if position >= self.arguments.len() {
            return Ok(Argument::new(vec![default].into()));
        }
        let values = plain(&self.unexpanded(position)?)?;
        Ok(Argument::new(cast(&values, &DataType::Utf8)?.as_string().clone()))
    }

    pub(crate) fn texts(&self, position: usize) -> Result<Argument<StringArray>> {
        self.texts_or(position, "")
    }

    /// An integer argument, or `default` if the call leaves it out.
    pub(crate) fn integers_or(
        &self,
        position: usize,
        default: i64,
    ) -> Result<Argument<Int64Array>> {
        let is_given = position < self.arguments.len();
        Ok(Argument::new(if is_given { self.primitive(position)? } else { vec![default].into() }))
    }

    pub(crate) fn integers(&self, position: usize) -> Result<Argument<Int64Array>> {
        self.integers_or(position, 0)
    }

    /// Each row's number, or `None` where any argument is NULL.
    pub(crate) fn complete_rows(&self) -> Result<impl Iterator<Item = Option<usize>> + use<>> {
        let mut nulls = None;
        for position in 0..self.arguments.len() {
            let own = match self.constant(position) {
                Some(value) => value.is_null().then(|| NullBuffer::new_null(self.rows)),
                None => self.array(position)?.logical_nulls(),
            };
            nulls = NullBuffer::union(nulls.as_ref(), own.as_ref());
        }
        let is_complete = move |row: &usize| nulls.as_ref().is_none_or(|it| it.is_valid(*row));
        Ok((0..self.rows).map(move |row| Some(row).filter(&is_complete)))
    }

    /// Computes a value for each row in which no argument is NULL.
    pub(crate) fn map_rows<A, T>(
        &self,
        mut compute: impl FnMut(usize) -> Result<Option<T>>,
    ) -> Result<ArrayRef>
    where
        A: Array + FromIterator<Option<T>> + 'static,
    {
        let mut counted = |row| count_steps(STEPS_PER_ROW).and_then(|()| compute(row));
        let values = self.complete_rows()?.map(|row| row.map_or(Ok(None), &mut counted));
        Ok(Arc::new(values.collect::<Result<A>>()?))
    }

    /// Writes a text for each row in which no argument is NULL.
    pub(crate) fn write_rows(
        &self,
        write: impl FnMut(usize, &mut Output) -> Result<()>,
    ) -> Result<ArrayRef> {
        self.write_some_rows(self.complete_rows()?, write)
    }

    /// Writes a text for each of `rows`, and NULL for each `None`.
    pub(crate) fn write_some_rows(
        &self,
        rows: impl Iterator<Item = Option<usize>>,
        mut write: impl FnMut(usize, &mut Output) -> Result<()>,
    ) -> Result<ArrayRef> {
        let mut output = Output::default();
        let mut texts = StringBuilder::new();
        for row in rows {
            count_steps(STEPS_PER_ROW)?;
            output.text.clear();
            let written = row.map(|row| write(row, &mut output)).transpose()?;
            texts.append_option(written.map(|()| &output.text));
        }
        Ok(Arc::new(texts.finish()))
    }
}

/// Collects parts of the arguments, which may overlap or repeat and so outgrow them.
pub(crate) fn text_array<'a>(
    parts: impl Iterator<Item = Result<Option<&'a str>>>,
) -> Result<ArrayRef> {
    let mut budget = Budget::default();
    let mut texts = StringBuilder::new();
    for part in parts {
        let part = part?;
        budget.spend(size_of::<i32>() + part.map_or(0, str::len))?;
        texts.append_option(part);
    }
    Ok(Arc::new(texts.finish()))
}
