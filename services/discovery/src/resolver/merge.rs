//! Makes one schema out of what each of a DataSource's engines holds. No I/O.

use std::collections::BTreeMap;
use std::sync::Arc;

use tributary_catalog::{Column, Index, Source, Table, TableCopy, VirtualTable};
use tributary_connector_api::Discovered;
use tributary_crds::EngineRef;
use tributary_functions::decimal::is_unscaled;

use crate::selection::Selection;

/// One engine's tables by our names, each described or with the reason why it is not.
pub(super) type EngineTables = BTreeMap<String, Result<Arc<Table>, String>>;

/// One engine's tables, by SQL schema.
pub(super) type EngineSchemas = BTreeMap<String, EngineTables>;

pub(super) fn name_tables(
    found: Discovered,
    engine: &EngineRef,
    selection: &Selection,
) -> EngineTables {
    let renamed = engine.tables.iter().filter(|(ours, _)| selection.offers(ours));
    let mut tables: EngineTables = renamed
        .map(|(ours, theirs)| {
            (ours.clone(), Err(format!("engine {:?} has no table {theirs:?}", engine.name)))
        })
        .collect();
    let described = found.tables.into_iter().map(|table| (table.name.clone(), Ok(Arc::new(table))));
    let unreadable = found.unreadable.into_iter().map(|(name, why)| (name, Err(why)));
    for (theirs, table) in described.chain(unreadable) {
        for ours in selection.our_names(engine, &theirs) {
            tables.insert(ours.to_owned(), table.clone());
        }
    }
    tables
}

/// Returns the schema, and why each copy that is left out of it cannot be used.
pub(super) fn merge(
    schema: &str,
    (authority, held): (&str, &EngineTables),
    replicas: &[(&str, &EngineTables)],
) -> (Source, Vec<String>) {
    let mut source = Source::default();
    let mut unused = Vec::new();
    for (name, table) in held {
        let table = match table {
            Ok(table) => table,
            Err(why) => {
                source.unreadable.insert(name.clone(), why.clone());
                continue;
            }
        };
        let mut merged = VirtualTable {
            schema: schema.to_owned(),
            name: name.clone(),
            authority: TableCopy { engine: authority.to_owned(), table: table.clone() },
            replicas: Vec::new(),
        };
        for &(engine, held) in replicas {
            let copy =
                held.get(name).cloned().unwrap_or_else(|| Err("it has no such table".into()));
            match copy.and_then(|copy| align(&copy, table)) {
                Ok(table) => merged.replicas.push(TableCopy { engine: engine.to_owned(), table }),
                Err(why) => unused.push(format!("engine {engine:?} is not used for {name}: {why}")),
            }
        }
        source.tables.insert(name.clone(), Arc::new(merged));
    }
    (source, unused)
}

/// What `engine` must hold for [`merge`] to make `source`.
pub(super) fn unmerge(source: &Source, engine: &str) -> EngineTables {
    let unreadable = source.unreadable.iter().map(|(name, why)| (name.clone(), Err(why.clone())));
    let held = source.tables.iter().filter_map(|(name, table)| {
        let copy = table.copies().find(|copy| copy.engine == engine)?;
        Some((name.clone(), Ok(copy.table.clone())))
    });
    unreadable.chain(held).collect()
}

/// The copy with exactly the authority's columns, in the authority's order.
fn align(copy: &Table, authority: &Table) -> Result<Arc<Table>, String> {
    let positions = authority.columns.iter().map(|wanted| position_of(wanted, copy));
    let positions: Vec<usize> = positions.collect::<Result<_, _>>()?;
    // An index still serves its leading columns when a later one is left out.
    let leading = |columns: &[usize]| -> Vec<usize> {
        columns.iter().map_while(|old| positions.iter().position(|kept| kept == old)).collect()
    };
    let index = |index: &Index| {
        let columns = leading(&index.columns);
        let unique = index.unique && columns.len() == index.columns.len();
        (!columns.is_empty()).then_some(Index { columns, unique })
    };
    let column = |(position, wanted): (&usize, &Column)| Column {
        nullable: wanted.nullable,
        data_type: wanted.data_type.clone(),
        ..copy.columns[*position].clone()
    };
    let key = Some(leading(&copy.primary_key)).filter(|key| key.len() == copy.primary_key.len());
    Ok(Arc::new(Table {
        columns: positions.iter().zip(&authority.columns).map(column).collect(),
        primary_key: key.unwrap_or_default(),
        indexes: copy.indexes.iter().filter_map(index).collect(),
        ..copy.clone()
    }))
}

fn position_of(wanted: &Column, copy: &Table) -> Result<usize, String> {
    let name = &wanted.name;
    let position = copy.columns.iter().position(|column| column.name == *name);
    let position = position.ok_or_else(|| format!("it lacks the column {name:?}"))?;
    match &copy.columns[position].data_type {
        same if *same == wanted.data_type => Ok(position),
        other if is_unscaled(other) && is_unscaled(&wanted.data_type) => Ok(position),
        other => Err(format!("its column {name:?} is {other}, not {}", wanted.data_type)),
    }
}
