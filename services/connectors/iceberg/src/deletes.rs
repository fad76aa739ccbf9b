//! Decides which delete files apply to which data files.

use std::collections::HashMap;

use iceberg::metadata_columns::RESERVED_FIELD_ID_DELETE_FILE_PATH as FILE_PATH;
use iceberg::spec::{DataFile, PrimitiveLiteral};
use tributary_lake::Delete;

use crate::schema::value;

/// The data files that a delete file may apply to.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Scope {
    Table,
    /// The id of its partition spec, and its values as text.
    Partition(i32, String),
    /// By its location.
    File(String),
}

impl Scope {
    /// A partition stays the same if its column is promoted, as from `int` to `long`.
    pub(crate) fn of_partition(file: &DataFile, spec: i32) -> Self {
        let values = file.partition().iter().map(|it| value(&it?.as_primitive_literal()?));
        Self::Partition(spec, format!("{:?}", values.collect::<Vec<_>>()))
    }

    /// The scope of position deletes, which is one file if the manifest shows that.
    pub(crate) fn of_positions(file: &DataFile, spec: i32) -> Self {
        let (lower, upper) =
            (file.lower_bounds().get(&FILE_PATH), file.upper_bounds().get(&FILE_PATH));
        match (file.referenced_data_file(), lower.map(|it| it.literal())) {
            (Some(only), _) => Self::File(only),
            (_, Some(PrimitiveLiteral::String(only))) if lower == upper => Self::File(only.clone()),
            _ => Self::of_partition(file, spec),
        }
    }
}

#[derive(Default)]
pub(crate) struct DeleteIndex {
    pub(crate) deletes: Vec<Delete>,
    /// Positions in `deletes`, each with its sequence number.
    by_scope: HashMap<Scope, Vec<(usize, i64)>>,
}

impl DeleteIndex {
    pub(crate) fn add(&mut self, scope: Scope, sequence: i64, delete: Delete) {
        self.by_scope.entry(scope).or_default().push((self.deletes.len(), sequence));
        self.deletes.push(delete);
    }

    /// The positions in `deletes` of those that apply to a data file.
    pub(crate) fn applying_to(&self, file: &DataFile, spec: i32, sequence: i64) -> Vec<usize> {
        if self.deletes.is_empty() {
            return Vec::new();
        }
        let scopes = [
            Scope::Table,
            Scope::of_partition(file, spec),
            Scope::File(file.file_path().to_owned()),
        ];
        let near = scopes.iter().filter_map(|scope| self.by_scope.get(scope)).flatten();
        // A commit's keys do not delete the rows that it adds, but its positions may.
        let later = near.filter(|(at, deleted)| match self.deletes[*at] {
            Delete::Equality { .. } => *deleted > sequence,
            _ => *deleted >= sequence,
        });
        let mut applying: Vec<usize> = later.map(|(at, _)| *at).collect();
        // A deletion vector replaces all of a file's earlier position deletes.
        if applying.iter().any(|at| matches!(self.deletes[*at], Delete::Vector { .. })) {
            applying.retain(|at| !matches!(self.deletes[*at], Delete::Positions { .. }));
        }
        applying
    }
}
