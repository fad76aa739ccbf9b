//! The files that a version's log adds and does not remove.

use std::collections::HashMap;
use std::sync::LazyLock;

use datafusion::arrow::datatypes::DataType as Arrow;
use delta_kernel::actions::deletion_vector::DeletionVectorDescriptor;
use delta_kernel::engine_data::{MapItem, TypedGetData};
use delta_kernel::expressions::ColumnName;
use delta_kernel::scan::scan_row_schema;
use delta_kernel::schema::{ColumnNamesAndTypes, DataType};
use delta_kernel::{
    Engine, FilteredRowVisitor, GetData, KernelError, KernelResult, RowIndexIterator, SnapshotRef,
};
use percent_encoding::percent_decode_str;
use tributary_lake::{BoundsBuilder, Column, DataFile, Delete, Snapshot, Storage, Value, join};

use crate::engine::ROOT;
use crate::statistics::Statistics;
use crate::{Failure, schema};

/// A deletion vector's length comes before it, and its checksum after.
const VECTOR_FRAME_BYTES: u64 = 8;

/// An `add` action.
struct Add {
    path: String,
    size: i64,
    statistics: Statistics,
    vector: Option<DeletionVectorDescriptor>,
    partition: HashMap<String, String>,
}

struct Adds(Vec<Add>);

impl FilteredRowVisitor for Adds {
    fn selected_column_names_and_types(&self) -> (&'static [ColumnName], &'static [DataType]) {
        static LEAVES: LazyLock<ColumnNamesAndTypes> =
            LazyLock::new(|| scan_row_schema().leaves(None));
        LEAVES.as_ref()
    }

    fn visit_filtered<'a>(
        &mut self,
        leaves: &[&'a dyn GetData<'a>],
        rows: RowIndexIterator<'_>,
    ) -> KernelResult<()> {
        let [path, size, _, statistics, storage, place, offset, bytes, count, partition, ..] =
            leaves
        else {
            return Err(KernelError::generic("a scan has too few columns"));
        };
        for row in rows {
            let Some(path) = path.get_opt(row, "path")? else { continue };
            let storage: Option<String> = storage.get_opt(row, "storageType")?;
            let vector = storage.map(|storage| {
                let place: String = place.get(row, "pathOrInlineDv")?;
                DeletionVectorDescriptor::try_new(
                    storage.parse()?,
                    place,
                    offset.get_opt(row, "offset")?,
                    bytes.get(row, "sizeInBytes")?,
                    count.get(row, "cardinality")?,
                )
            });
            let partition: Option<MapItem<'_>> = partition.get_opt(row, "partitionValues")?;
            self.0.push(Add {
                path,
                size: size.get(row, "size")?,
                statistics: Statistics::parse(statistics.get_opt(row, "stats")?),
                vector: vector.transpose()?,
                partition: partition.map(|it| it.materialize()).unwrap_or_default(),
            });
        }
        Ok(())
    }
}

pub(crate) fn list(
    version: SnapshotRef,
    engine: &dyn Engine,
    storage: &dyn Storage,
    folder: &str,
) -> Result<Snapshot, Failure> {
    let configuration = version.table_configuration();
    let columns = schema::columns(&version.schema(), configuration.column_mapping_mode())?;
    let partitions = configuration.logical_partition_columns();
    let bounds = columns.iter().map(|column| BoundsBuilder::new(&column.kind.data_type()));
    let mut lister = Lister {
        engine,
        storage,
        folder,
        is_partition: columns.iter().map(|column| partitions.contains(&column.name)).collect(),
        bounds: bounds.collect::<Result<_, _>>()?,
        snapshot: Snapshot {
            version: version.version().try_into().ok(),
            columns,
            ..Snapshot::default()
        },
    };
    let scan = version.scan_builder().without_row_transforms().build()?;
    for batch in scan.scan_metadata(engine)? {
        let mut adds = Adds(Vec::new());
        adds.visit_rows_of(&batch?.scan_files)?;
        adds.0.into_iter().try_for_each(|add| lister.add(add))?;
    }
    let bounds = lister.bounds.into_iter().map(BoundsBuilder::finish).collect::<Result<_, _>>()?;
    Ok(Snapshot { bounds, ..lister.snapshot })
}

struct Lister<'a> {
    engine: &'a dyn Engine,
    storage: &'a dyn Storage,
    folder: &'a str,
    is_partition: Vec<bool>,
    bounds: Vec<BoundsBuilder>,
    snapshot: Snapshot,
}

impl Lister<'_> {
    fn add(&mut self, add: Add) -> Result<(), Failure> {
        let (size, rows) = (add.size.unsigned_abs(), add.statistics.num_records);
        let mut file = DataFile { path: self.path(&add.path)?, size, rows, ..DataFile::default() };
        for (at, column) in self.snapshot.columns.iter().enumerate() {
            let stored = column.stored_names.iter().flatten().next().unwrap_or(&column.name);
            if !self.is_partition[at] {
                let range = add.statistics.range(stored, &column.kind);
                self.bounds[at].push(range, add.statistics.nulls(stored))?;
                continue;
            }
            let value = partition_value(column, add.partition.get(stored));
            let scalar = value.as_ref().map(|value| {
                value.to_scalar(&column.kind.data_type()).ok_or_else(|| {
                    let (path, name) = (&add.path, &column.name);
                    Failure::Refused(format!("gives {path} a value for {name:?} of another type"))
                })
            });
            self.bounds[at].push_constant(scalar.transpose()?, rows)?;
            file.partition.push((at, value));
        }
        if let Some(vector) = &add.vector {
            file.deletes.push(self.snapshot.deletes.len());
            let delete = self.delete(vector)?;
            self.snapshot.deletes.push(delete);
        }
        self.snapshot.files.push(file);
        Ok(())
    }

    fn delete(&self, vector: &DeletionVectorDescriptor) -> Result<Delete, Failure> {
        let root = url::Url::parse(ROOT).map_err(KernelError::generic)?;
        let Some(url) = vector.absolute_path(&root)? else {
            let rows = vector.read(self.engine.storage_handler(), &root)?;
            if rows.len() != vector.cardinality.unsigned_abs() {
                return Err(KernelError::generic("an inline deletion vector is corrupt").into());
            }
            return Ok(Delete::Listed(rows.into_iter().collect()));
        };
        Ok(Delete::Vector {
            path: self.path(url.as_str().strip_prefix(ROOT).unwrap_or(url.as_str()))?,
            // A file's first byte is the version of its format.
            offset: vector.offset.map_or(1, |it| it.unsigned_abs().into()),
            length: u64::from(vector.size_in_bytes.unsigned_abs()) + VECTOR_FRAME_BYTES,
            rows: vector.cardinality.unsigned_abs(),
        })
    }

    /// The log names a file by a URI, which is absolute or starts at the table's folder.
    fn path(&self, uri: &str) -> Result<String, Failure> {
        let decoded = percent_decode_str(uri).decode_utf8_lossy();
        let has_scheme = uri.split_once(":/").is_some_and(|(scheme, _)| !scheme.contains('/'));
        match has_scheme || uri.starts_with('/') {
            true => self.storage.resolve(&decoded).map_err(Failure::Source),
            false => Ok(join(self.folder, decoded.trim_start_matches("./"))),
        }
    }
}

/// An empty text stands for NULL, whatever the type.
fn partition_value(column: &Column, text: Option<&String>) -> Option<Value> {
    let text = text.filter(|text| !text.is_empty())?;
    Some(match column.kind.data_type() {
        Arrow::Binary => Value::Bytes(text.as_bytes().to_vec()),
        _ => Value::Text(text.clone()),
    })
}
