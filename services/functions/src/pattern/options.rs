//! The flags of a regular expression, and why one can be refused.

#[derive(Debug)]
pub(super) enum Fault {
    /// PostgreSQL would reject the pattern too.
    Invalid(&'static str),
    Unsupported(&'static str),
}

pub(super) type Parsed<T> = Result<T, Fault>;

#[derive(Clone, Copy, Default)]
pub(super) struct Options {
    pub(super) ignores_case: bool,
    /// Whether `.` and `[^…]` stop at a newline.
    pub(super) stays_in_line: bool,
    /// Whether `^` and `$` also match at a newline.
    pub(super) anchors_lines: bool,
    pub(super) ignores_spaces: bool,
    pub(super) is_literal: bool,
}

impl Options {
    /// Applies the flags, and then those at the start of the pattern. Returns the rest of the pattern.
    pub(super) fn read<'a>(flags: &str, pattern: &'a str) -> Parsed<(Self, &'a str)> {
        let mut options = Self::default();
        flags.chars().try_for_each(|flag| options.set(flag))?;
        if options.is_literal {
            return Ok((options, pattern));
        }
        if let Some(text) = pattern.strip_prefix("***=") {
            return Ok((Self { is_literal: true, ..options }, text));
        }
        let pattern = pattern.strip_prefix("***:").unwrap_or(pattern);
        match pattern.strip_prefix("(?").and_then(|it| it.split_once(')')) {
            Some((flags, rest)) if flags.starts_with(char::is_alphabetic) => {
                flags.chars().try_for_each(|flag| options.set(flag))?;
                Ok((options, rest))
            }
            _ => Ok((options, pattern)),
        }
    }

    fn set(&mut self, flag: char) -> Parsed<()> {
        match flag {
            'c' | 'i' => self.ignores_case = flag == 'i',
            'm' | 'n' | 'p' | 's' | 'w' => {
                self.stays_in_line = matches!(flag, 'm' | 'n' | 'p');
                self.anchors_lines = matches!(flag, 'm' | 'n' | 'w');
            }
            't' | 'x' => self.ignores_spaces = flag == 'x',
            'q' => self.is_literal = true,
            'b' | 'e' => return Err(Fault::Unsupported("the flag b or e")),
            _ => return Err(Fault::Invalid("a flag is unknown")),
        }
        Ok(())
    }
}
