//! The statements that are prepared on one connection.

use std::io;

use bytes::BytesMut;
use postgres_protocol::message::frontend;

use crate::wire::write_execution;

/// Each takes some tens of kilobytes in the server.
const MAX_PREPARED: usize = 64;

#[derive(Default)]
pub(crate) struct Prepared {
    /// Each text with its name, the least recently used first.
    statements: Vec<(String, String)>,
    /// Names that the server may still know.
    to_close: Vec<String>,
    count: u64,
}

impl Prepared {
    /// Adds an execution of `text` to a pipeline, after preparing it if need be.
    pub(crate) fn write(
        &mut self,
        text: &str,
        values: &[String],
        portal: &str,
        to: &mut BytesMut,
    ) -> io::Result<()> {
        self.to_close.drain(..).try_for_each(|name| frontend::close(b'S', &name, to))?;
        let statement = match self.statements.iter().rposition(|(known, _)| known == text) {
            Some(at) => self.statements.remove(at),
            None => {
                self.count += 1;
                let name = format!("tributary_{}", self.count);
                frontend::parse(&name, text, [], to)?;
                (text.to_owned(), name)
            }
        };
        write_execution(&statement.1, values, portal, to)?;
        self.statements.push(statement);
        if self.statements.len() > MAX_PREPARED {
            self.to_close.push(self.statements.remove(0).1);
        }
        Ok(())
    }

    /// Call it after an error, which leaves open what the server has prepared.
    pub(crate) fn forget(&mut self) {
        self.to_close.extend(self.statements.drain(..).map(|(_, name)| name));
    }
}
