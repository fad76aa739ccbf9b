//! Whether the copy of a view may stand in for it, and the table that it then is.
//!
//! The replicator reads a view with no policy, in UTC. So its copy serves only a user for whom the
//! view means just that. Policies on the view itself apply to the copy as they do to the view.

use std::sync::Arc;

use sha2::{Digest, Sha256};
use tributary_catalog::{Catalog, Column, Semantics, SqlName, Table, TableCopy, VirtualTable};
use tributary_sql::spelling::qualified;
use tributary_sql::{Relation, SessionZone};

use super::TablesRead;
use crate::namespace::Namespace;

/// Whether a statement reads a view that has a Materialization.
pub(crate) fn has_copied_view(catalog: &Catalog, read: &TablesRead) -> bool {
    let views = catalog.materializations.values().filter(|it| it.engine.is_none());
    let mut views = views.flat_map(|it| it.tables.iter().flatten());
    views.any(|it| read.tables.contains(&qualified(&it.schema, &it.name)))
}

/// Describes the rows of a view that has been bound, or says why they cannot be copied. The
/// table's locator is a fingerprint of the definition. `read` is what lies beneath the view.
pub(super) fn describe(
    namespace: &Namespace,
    name: &SqlName,
    relation: &Relation,
    read: &TablesRead,
) -> Result<Table, String> {
    if read.is_personal
        || !read.restricted.is_empty()
        || namespace.time_zone != SessionZone::default()
    {
        return Err(
            "its rows depend on who asks, as with current_user or a system table".to_owned()
        );
    }
    let mut fingerprint = Sha256::new();
    let views = namespace.catalog.rules.views.iter();
    let views =
        views.flat_map(|(schema, all)| all.iter().map(move |(name, it)| (schema, name, it)));
    for (schema, view, definition) in views {
        let full = qualified(schema, view);
        if (schema, view) == (&name.schema, &name.name) || read.tables.contains(&full) {
            fingerprint.update(format!("{full:?} {:?}\n", definition.sql));
        }
    }
    fingerprint.update(format!("{:?}", read.tables));
    let column = |(name, data_type): (String, _)| Column {
        name,
        native_type: format!("{data_type}"),
        data_type,
        nullable: true,
        named_type: None,
        semantics: Semantics::Exact,
        statistics: Default::default(),
        details: Default::default(),
    };
    Ok(Table {
        namespace: Some(name.schema.clone()),
        name: name.name.clone(),
        columns: relation.stored_columns()?.into_iter().map(column).collect(),
        locator: Some(fingerprint.finalize().iter().map(|byte| format!("{byte:02x}")).collect()),
        ..Table::default()
    })
}

/// The table to scan in place of a view.
pub(super) fn stand_in(
    namespace: &Namespace,
    name: SqlName,
    relation: &Relation,
    read: &TablesRead,
) -> Option<Arc<VirtualTable>> {
    let forced = namespace.forced_engine.as_deref();
    let copies = namespace.catalog.materializations.iter();
    let copies = copies.filter(|(_, it)| it.engine.is_none() && it.covers(&name));
    let (engine, _) = copies.min_by_key(|(engine, _)| Some(engine.as_str()) != forced)?;
    let mut table = describe(namespace, &name, relation, read).ok()?;
    let version = namespace.service.discovery.current().stores.get(engine)?.latest();
    match version.as_ref().and_then(|it| it.table(&name).ok()) {
        Some((contents, copied)) if contents.identity == table.locator => {
            table.rows = copied.rows;
            for (column, copied) in table.columns.iter_mut().zip(&copied.columns) {
                column.statistics.clone_from(&copied.statistics);
            }
        }
        _ if forced == Some(engine) => {}
        _ => return None,
    }
    let authority = TableCopy { engine: engine.clone(), table: Arc::new(table) };
    Some(Arc::new(VirtualTable {
        schema: name.schema,
        name: name.name,
        authority,
        replicas: Vec::new(),
    }))
}
