//! Tells comment lines from headers and rows that start with `#`.

use itertools::Itertools;

use super::at_line;
use super::row::{Row, holds_values};
use crate::options::{Comment, Options};
use crate::values::{is_placeholder, is_value};

fn unclear(row: &Row, options: &Options) -> String {
    let option = options.field("comment");
    let why = format!(
        "this may be a comment or part of the table; set {option} to \"#\" if lines that start \
         with # are comments, or to \"\" if they are not"
    );
    at_line(row.line, why)
}

/// Whether a blank follows each separator, as it does in a sentence.
fn is_sentence(row: &Row) -> bool {
    row.is_remark() && row.fields().skip(1).all(|field| field.starts_with(' '))
}

/// Whether the options make `row` a comment.
pub(super) fn is_declared(row: &Row, options: &Options) -> bool {
    is_declared_line(row.field(0), row.line, options) && !row.starts_quoted
}

/// The same for a line that starts with `text`.
pub(super) fn is_declared_line(text: &str, line: u64, options: &Options) -> bool {
    matches!(options.comment, Comment::StartsWith(mark) if text.starts_with(mark))
        && options.header_line != Some(line)
}

/// How many of a file's first rows are comments.
pub(super) fn count_leading(head: &[Row], options: &Options) -> Result<usize, String> {
    if options.comment != Comment::Detect || options.header_line.is_some_and(|line| line > 0) {
        return Ok(0);
    }
    let widths = head.iter().filter(|row| !row.is_remark()).map(Row::width).counts();
    let usual = widths.into_iter().max_by_key(|(width, count)| (*count, *width));
    let Some((usual, _)) = usual else { return Ok(0) };
    for (at, (row, next)) in head.iter().tuple_windows().enumerate() {
        if !row.starts_with_hash() {
            return Ok(at);
        }
        let is_above_names = next.values() == 0;
        let is_comment = row.filled() == 1 && usual > 1
            || row.is_remark() && (next.is_remark() || row.width() != usual && is_above_names)
            || is_above_names && next.filled() == usual && next.labels(&head[at + 2..])
            || is_above_names && usual > 1 && is_sentence(row);
        if is_comment {
            continue;
        }
        return if is_above_names && is_sentence(row) {
            Err(unclear(row, options))
        } else {
            Ok(at)
        };
    }
    Ok(head.len() - 1)
}

/// Decides which rows below the header are comments.
#[derive(Clone)]
pub(super) struct Comments<'a> {
    options: &'a Options,
    /// The fewest fields that a whole row has, and the most.
    needed: usize,
    width: usize,
    body: &'a [Row],
    /// What the first rows show, once a line has started with `#`.
    shape: Option<Shape>,
    pub has_comments: bool,
}

#[derive(Clone)]
struct Shape {
    /// The columns of numbers or dates.
    value_columns: Vec<usize>,
    /// Whether the first column has values such as `#ff0000`.
    has_hash_values: bool,
}

impl<'a> Comments<'a> {
    pub(super) fn new(
        body: &'a [Row],
        (needed, width): (usize, usize),
        has_comments: bool,
        options: &'a Options,
    ) -> Self {
        Self { options, needed, width, body, shape: None, has_comments }
    }

    pub(super) fn is_comment(&mut self, row: &Row) -> Result<bool, String> {
        if !row.starts_with_hash()
            || self.options.comment != Comment::Detect
            || is_placeholder(row.field(0).trim())
        {
            return Ok(false);
        }
        let fits = |row: &Row| row.width() >= self.needed && row.extent() <= self.width;
        let Shape { value_columns, has_hash_values } = self.shape.get_or_insert_with(|| {
            let plain = self.body.iter().filter(|row| !row.starts_with_hash());
            let mut hashed = self.body.iter().filter(|it| it.starts_with_hash() && !it.is_remark());
            Shape {
                value_columns: (0..self.width)
                    .filter(|at| holds_values(plain.clone(), *at))
                    .collect(),
                has_hash_values: hashed.any(|row| fits(row) && row.filled() > 1),
            }
        });
        let is_among_values = value_columns.first() == Some(&0);
        let has_values = row.values() > 0 || is_value(&row.field(0)[1..]) && !row.is_remark();
        let is_all_words = !has_values && value_columns.iter().any(|at| row.is_word(*at));
        // `# of users,` may be a row that lacks its value.
        let is_lone_remark = row.is_remark() && row.filled() == 1 && self.width > 1;
        let is_comment = if row.is_remark() {
            !fits(row) || is_lone_remark && (is_among_values || self.has_comments) || is_all_words
        } else {
            // A row that is cut short must not pass for a comment.
            let is_alone = row.width() == 1 && !fits(row) && !self.options.pad_short_rows;
            !*has_hash_values && !has_values && is_alone
                || is_all_words && is_among_values && row.field(0).contains(' ')
        };
        // `#3,x` among numbers may be a row that was commented out.
        let is_unclear = is_among_values && self.width > 1
            || self.has_comments && fits(row) && (row.is_remark() || !*has_hash_values)
            || is_lone_remark
            || is_sentence(row);
        if !is_comment && is_unclear {
            return Err(unclear(row, self.options));
        }
        self.has_comments |= is_comment;
        Ok(is_comment)
    }
}
