//! Lists a snapshot's live files from its manifests.

use std::collections::HashMap;

use datafusion::arrow::datatypes::DataType;
use futures::{StreamExt, TryStreamExt, stream};
use iceberg::spec::{
    DataContentType, DataFile as Entry, DataFileFormat, Datum, Literal, Manifest,
    ManifestContentType, ManifestFile, ManifestList, ManifestStatus, PartitionSpec, PrimitiveType,
    Schema, SnapshotRef, TableMetadata, Transform,
};
use itertools::Itertools;
use tributary_connector_api::SourceError;
use tributary_lake::{BoundsBuilder, Bucket, Column, DataFile, Delete, Kind, Snapshot, Value};

use crate::deletes::{DeleteIndex, Scope};
use crate::schema::{Converter, value};
use crate::{Metadata, partitions};

const MANIFESTS_AT_ONCE: usize = 8;

pub(crate) async fn read(
    metadata: &Metadata,
    table: &TableMetadata,
    snapshot: Option<&SnapshotRef>,
    schema: &Schema,
) -> Result<Snapshot, SourceError> {
    let converter = Converter::new(table).map_err(|why| metadata.refusal(why))?;
    let columns = converter.columns(schema.as_struct()).map_err(|why| metadata.refusal(why))?;
    let bounds = columns.iter().map(|column| BoundsBuilder::new(&column.kind.data_type()));
    let bounds = bounds.try_collect().map_err(|why| metadata.corrupt("", why))?;
    let (index, files) = Default::default();
    let mut lister = Lister { metadata, table, schema, converter, columns, bounds, index, files };
    if let Some(snapshot) = snapshot {
        let version = table.format_version();
        let parse = move |bytes: &[u8]| ManifestList::parse_with_version(bytes, version);
        let list = parsed(metadata, table, snapshot.manifest_list(), parse).await?;
        // An Avro file that is cut after its header still parses.
        let files = snapshot.summary().additional_properties.get("total-data-files");
        if list.entries().is_empty() && files.is_some_and(|count| count != "0") {
            return Err(metadata.corrupt("", format!("{} is empty", snapshot.manifest_list())));
        }
        // Deletes come first, so that each data file can be matched with them as it is listed.
        let listed = list
            .consume_entries()
            .into_iter()
            .sorted_by_key(|it| it.content == ManifestContentType::Data);
        let fetch = |listed: ManifestFile| async move {
            if listed.key_metadata.is_some() {
                return Err(metadata.unsupported("encryption"));
            }
            let manifest = parsed(metadata, table, &listed.manifest_path, Manifest::parse_avro);
            Ok((manifest.await?, listed))
        };
        let mut manifests = stream::iter(listed).map(fetch).buffered(MANIFESTS_AT_ONCE).boxed();
        while let Some((manifest, listed)) = manifests.try_next().await? {
            lister.manifest(&manifest, &listed)?;
        }
    }
    let bounds = lister.bounds.into_iter().map(BoundsBuilder::finish).try_collect();
    Ok(Snapshot {
        version: snapshot.map(|it| it.snapshot_id()),
        columns: lister.columns,
        files: lister.files,
        bounds: bounds.map_err(|why| metadata.corrupt("", why))?,
        deletes: lister.index.deletes,
    })
}

/// Parses on a thread of its own, since that is slow, and may panic on a damaged file.
async fn parsed<T: Send + 'static>(
    metadata: &Metadata,
    table: &TableMetadata,
    location: &str,
    parse: impl FnOnce(&[u8]) -> iceberg::Result<T> + Send + 'static,
) -> Result<T, SourceError> {
    let path = metadata.path(table, location)?;
    let bytes = metadata.storage.read(&path, None).await?.ok_or_else(|| {
        let shown = metadata.storage.show(&path);
        metadata.refusal(format!("is missing the manifest {shown}; its snapshot may have expired"))
    })?;
    let outcome = tokio::task::spawn_blocking(move || parse(&bytes)).await;
    outcome.map_err(|it| metadata.corrupt(&path, it))?.map_err(|it| metadata.corrupt(&path, it))
}

struct Lister<'a> {
    metadata: &'a Metadata,
    table: &'a TableMetadata,
    schema: &'a Schema,
    converter: Converter,
    columns: Vec<Column>,
    bounds: Vec<BoundsBuilder>,
    index: DeleteIndex,
    files: Vec<DataFile>,
}

impl Lister<'_> {
    fn manifest(&mut self, manifest: &Manifest, listed: &ManifestFile) -> Result<(), SourceError> {
        let (spec, spec_id) = (manifest.metadata().partition_spec(), listed.partition_spec_id);
        let live = manifest.entries().iter().filter(|entry| entry.is_alive()).collect_vec();
        // An Avro file that is cut between two blocks still parses.
        let counts = listed.added_files_count.zip(listed.existing_files_count);
        if counts.is_some_and(|(added, kept)| added as usize + kept as usize > live.len()) {
            let why = format!("{} lists too few files", listed.manifest_path);
            return Err(self.metadata.corrupt("", why));
        }
        for entry in live {
            let inherits = entry.status() == ManifestStatus::Added || listed.sequence_number == 0;
            let sequence = entry.sequence_number().or(inherits.then_some(listed.sequence_number));
            let sequence = sequence.ok_or_else(|| {
                self.metadata.corrupt("", format!("{} has no sequence number", entry.file_path()))
            })?;
            let file = entry.data_file();
            if file.key_metadata().is_some() {
                return Err(self.metadata.unsupported("encryption"));
            }
            let (path, size) =
                (self.metadata.path(self.table, file.file_path())?, file.file_size_in_bytes());
            let (scope, delete) = match (file.content_type(), file.file_format()) {
                (DataContentType::Data, DataFileFormat::Parquet) => {
                    let deletes = self.index.applying_to(file, spec_id, sequence);
                    self.data_file(file, spec, path, deletes)?;
                    continue;
                }
                (DataContentType::PositionDeletes, DataFileFormat::Parquet) => {
                    (Scope::of_positions(file, spec_id), Delete::Positions { path, size })
                }
                (DataContentType::PositionDeletes, DataFileFormat::Puffin) => {
                    self.vector(file, path)?
                }
                (DataContentType::EqualityDeletes, DataFileFormat::Parquet) => {
                    let scope = match spec.is_unpartitioned() {
                        true => Scope::Table,
                        false => Scope::of_partition(file, spec_id),
                    };
                    (scope, Delete::Equality { path, size, keys: self.keys(file)? })
                }
                (_, format) => {
                    let format = format.to_string().to_uppercase();
                    return Err(self.metadata.unsupported(format!("the file format {format}")));
                }
            };
            self.index.add(scope, sequence, delete);
        }
        Ok(())
    }

    fn vector(&self, file: &Entry, path: String) -> Result<(Scope, Delete), SourceError> {
        let unsigned = |number: Option<i64>| u64::try_from(number?).ok();
        let place = unsigned(file.content_offset()).zip(unsigned(file.content_size_in_bytes()));
        let (target, (offset, length)) =
            file.referenced_data_file().zip(place).ok_or_else(|| {
                self.metadata.corrupt(&path, "its deletion vector has no place or no data file")
            })?;
        Ok((
            Scope::File(target),
            Delete::Vector { path, offset, length, rows: file.record_count() },
        ))
    }

    /// The columns of an equality delete, which may since have been dropped from the table.
    fn keys(&self, file: &Entry) -> Result<Vec<Column>, SourceError> {
        let older = self.table.schemas_iter().sorted_by_key(|it| it.schema_id()).rev();
        let schemas = std::iter::once(self.schema).chain(older.map(AsRef::as_ref)).collect_vec();
        let key = |id| schemas.iter().find_map(|it| self.converter.only(it.as_struct(), id));
        let ids = file.equality_ids().filter(|ids| !ids.is_empty());
        ids.and_then(|ids| ids.into_iter().map(key).collect()).ok_or_else(|| {
            self.metadata.corrupt("", format!("{} deletes by unknown columns", file.file_path()))
        })
    }

    fn data_file(
        &mut self,
        entry: &Entry,
        spec: &PartitionSpec,
        path: String,
        deletes: Vec<usize>,
    ) -> Result<(), SourceError> {
        let is_named = |at: &usize| matches!(self.index.deletes[*at], Delete::Positions { .. });
        let alias = deletes.iter().any(is_named).then(|| entry.file_path().to_owned());
        let (size, rows) = (entry.file_size_in_bytes(), Some(entry.record_count()));
        let mut file = DataFile { path, size, rows, deletes, alias, ..DataFile::default() };
        for (at, (column, bounds)) in self.columns.iter().zip(&mut self.bounds).enumerate() {
            let (id, data_type) = (column.id.unwrap_or_default(), column.kind.data_type());
            let stored = |bounds| bound(bounds, id, &column.kind)?.to_scalar(&data_type);
            let mut range = [stored(entry.lower_bounds()), stored(entry.upper_bounds())];
            let mut constant = None;
            let fields = spec.fields().iter().zip(entry.partition().iter());
            for (field, partition) in fields.filter(|(field, _)| field.source_id == id) {
                let partition = match partition {
                    Some(Literal::Primitive(literal)) => value(literal),
                    _ => None,
                };
                match (field.transform, partition) {
                    (Transform::Identity, partition) => constant = Some(partition),
                    (Transform::Bucket(count), Some(Value::Units(number)))
                        if column.kind != Kind::Uuid =>
                    {
                        file.buckets.push(Bucket { column: at, count, number: number as i32 });
                    }
                    (transform, Some(partition)) if range.contains(&None) => {
                        if let Some(covered) = partitions::range(transform, &partition, &data_type)
                        {
                            range = covered.map(|it| it.to_scalar(&data_type));
                        }
                    }
                    _ => {}
                }
            }
            let nulls = entry.null_value_counts().get(&id).copied();
            let scalar = constant.as_ref().map(|it| it.as_ref().map(|it| it.to_scalar(&data_type)));
            let pushed = match scalar {
                Some(None) => bounds.push_constant(None, rows),
                Some(Some(known @ Some(_))) => bounds.push_constant(known, rows),
                _ => bounds.push(range, nulls.filter(|_| !data_type.is_nested())),
            };
            pushed.map_err(|why| self.metadata.corrupt("", why))?;
            file.partition.extend(constant.map(|value| (at, value)));
        }
        self.files.push(file);
        Ok(())
    }
}

fn bound(bounds: &HashMap<i32, Datum>, id: i32, kind: &Kind) -> Option<Value> {
    let datum = bounds.get(&id).filter(|_| kind.has_bounds())?;
    // A date that has become a timestamp keeps its bounds in days.
    let is_days = *datum.data_type() == PrimitiveType::Date;
    value(datum.literal()).filter(|_| is_days == (*kind == Kind::Primitive(DataType::Date32)))
}
