//! Reading arguments and building results, for kernels that work on one row after another.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringArray, StringBuilder};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, exec_err};

use crate::call::Call;
use crate::text_type::plain;

/// How much the text that a function builds for one batch may outgrow its arguments.
const MAX_GROWTH: usize = 256 << 20;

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
        self.array.value(self.index(row))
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

/// The text of one row, which fails rather than grow without bound.
pub(crate) struct Output {
    text: String,
    room: usize,
}

impl Output {
    pub(crate) fn push(&mut self, text: &str) -> Result<()> {
        self.reserve(text.len())?;
        self.text.push_str(text);
        Ok(())
    }

    pub(crate) fn push_char(&mut self, letter: char) -> Result<()> {
        self.push(letter.encode_utf8(&mut [0; 4]))
    }

    pub(crate) fn push_spaces(&mut self, count: usize) -> Result<()> {
        self.reserve(count)?;
        self.text.extend(std::iter::repeat_n(' ', count));
        Ok(())
    }

    fn reserve(&mut self, bytes: usize) -> Result<()> {
        let Some(room) = self.room.checked_sub(bytes) else {
            return exec_err!("the text that a function builds is too long");
        };
        self.room = room;
        Ok(())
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
        let values = self.complete_rows()?.map(|row| row.map_or(Ok(None), &mut compute));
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
        let mut room = MAX_GROWTH;
        for position in 0..self.arguments.len() {
            room += self.unexpanded(position)?.get_buffer_memory_size();
        }
        let mut output = Output { text: String::new(), room: room.min(i32::MAX as usize) };
        let mut texts = StringBuilder::new();
        for row in rows {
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
    let mut budget = Output { text: String::new(), room: 2 * MAX_GROWTH };
    let mut texts = StringBuilder::new();
    for part in parts {
        let part = part?;
        budget.reserve(size_of::<i32>() + part.map_or(0, str::len))?;
        texts.append_option(part);
    }
    Ok(Arc::new(texts.finish()))
}
