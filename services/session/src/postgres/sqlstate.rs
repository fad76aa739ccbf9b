//! The SQLSTATE that a client of PostgreSQL's protocol is given for an error.

use crate::Error;

/// DataFusion and Arrow give a bad value no finer type than its message. Each condition comes with
/// the phrases that mark it, and the first that matches wins.
const DATA_EXCEPTIONS: [(&str, &[&str]); 7] = [
    ("22008", &["timestamp out of range", "date out of range", "interval out of range"]),
    (
        "22007",
        &[
            "invalid input for type date",
            "invalid input for type time",
            "invalid input for type interval",
            "as a date or a timestamp",
            "as a time",
        ],
    ),
    ("22003", &["out of range", "Can't cast value", "too large to store", "verflow"]),
    ("22P02", &["invalid input", "malformed array literal", "malformed range literal"]),
    ("2201B", &["regular expression"]),
    ("22011", &["negative substring length"]),
    ("22012", &["division by zero"]),
];

impl Error {
    /// The message without any SQLSTATE, and that SQLSTATE. A source's own is passed on if it
    /// blames the data, since the others describe a statement that the client did not write.
    pub fn message_and_sqlstate(&self) -> (&str, &str) {
        let own = self.state().code();
        let quoted = self.message().strip_suffix(')').and_then(|it| it.rsplit_once(" (SQLSTATE "));
        match quoted {
            Some((message, code))
                if code.len() == 5 && matches!(code.get(..2), Some("21" | "22")) =>
            {
                (message, code)
            }
            _ if matches!(own, "22000" | "22P02") => {
                let matches =
                    |phrases: &[&str]| phrases.iter().any(|it| self.message().contains(it));
                let finer = DATA_EXCEPTIONS.iter().find(|(_, phrases)| matches(phrases));
                (self.message(), finer.map_or(own, |it| it.0))
            }
            _ => (self.message(), own),
        }
    }

    /// How many characters of `sql` come before the place at which the error was found.
    pub fn offset_in(&self, sql: &str) -> Option<usize> {
        let position = self.position?;
        let lines = sql.split_inclusive('\n').take(position.line.checked_sub(1)? as usize);
        let before = lines.map(|it| it.chars().count()).sum::<usize>();
        Some(before + position.column.saturating_sub(1) as usize)
    }
}
