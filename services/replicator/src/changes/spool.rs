//! Keeps a table's changes in a temporary file while the table is being loaded.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::sync::Arc;

use tributary_connector_api::change_log::{Change, Relation};

use crate::error::Result;

/// Each change is its transaction, its relation's position and its length, and then its message.
#[derive(Default)]
pub(super) struct Spool {
    file: Option<BufWriter<File>>,
    relations: Vec<Arc<Relation>>,
    changes: usize,
}

impl Spool {
    pub(super) fn push(
        &mut self,
        transaction: u32,
        Change { relation, message }: &Change,
    ) -> Result<()> {
        let known = self.relations.iter().rposition(|it| Arc::ptr_eq(it, relation));
        let place = known.unwrap_or_else(|| {
            self.relations.push(Arc::clone(relation));
            self.relations.len() - 1
        });
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(BufWriter::new(tempfile::tempfile()?)),
        };
        file.write_all(
            [transaction, place as u32, message.len() as u32].map(u32::to_le_bytes).as_flattened(),
        )?;
        file.write_all(message)?;
        self.changes += 1;
        Ok(())
    }

    pub(super) fn replay(self) -> Result<impl Iterator<Item = Result<(u32, Change)>>> {
        let Self { file, relations, changes } = self;
        let mut file = file.map(|it| it.into_inner().map_err(|it| it.into_error())).transpose()?;
        file.iter_mut().try_for_each(Seek::rewind)?;
        let mut reader = file.map(BufReader::new);
        let next = move |reader: &mut BufReader<File>| {
            let mut header = [[0; 4]; 3];
            reader.read_exact(header.as_flattened_mut())?;
            let [transaction, place, length] = header.map(u32::from_le_bytes);
            let mut message = vec![0; length as usize];
            reader.read_exact(&mut message)?;
            Ok((
                transaction,
                Change {
                    relation: Arc::clone(&relations[place as usize]),
                    message: message.into(),
                },
            ))
        };
        Ok((0..changes).map_while(move |_| reader.as_mut().map(&next)))
    }
}
