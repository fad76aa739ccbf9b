//! Shipped keys. `COPY` takes no bind parameters, so they are written as array literals.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use tributary_catalog::Semantics;
use tributary_ir::sql::Term;
use tributary_ir::{Exact, Refusal};

use super::comparisons::is_printed_uuid;
use super::{literals, type_name, value};

pub(super) fn predicate(terms: &[Term], keys: &[ArrayRef]) -> Exact {
    let sides: Vec<(String, String)> =
        terms.iter().zip(keys).map(|(term, keys)| sides(term, keys)).try_collect()?;
    if let [(column, array)] = sides.as_slice() {
        return Ok(format!("({column} = ANY ({array}))"));
    }
    let columns = sides.iter().map(|(column, _)| column).join(", ");
    let arrays = sides.iter().map(|(_, array)| format!("unnest({array})")).join(", ");
    Ok(format!("(({columns}) IN (SELECT {arrays}))"))
}

pub(super) fn query(term: &Term, keys: &ArrayRef) -> Exact {
    match sides(term, keys)? {
        (column, array) if column == term.sql => Ok(format!("SELECT unnest({array})")),
        _ => Err(Refusal::inexact("a key that the column cannot hold")),
    }
}

/// The expression to compare, and the array literal of keys to compare it with.
fn sides(term: &Term, keys: &ArrayRef) -> Exact<(String, String)> {
    // Integers and uuids are the common cases, and there can be a million of them.
    if term.data_type.is_integer() || term.semantics == Semantics::Uuid {
        let texts = cast(keys, &DataType::Utf8).map_err(Refusal::inexact)?;
        let mut texts = texts.as_string::<i32>().iter().flatten();
        if term.semantics != Semantics::Uuid {
            let name = type_name(&term.data_type)?;
            return Ok((value(term)?, format!("'{{{}}}'::{name}[]", texts.join(","))));
        }
        // Any other text equals no uuid's text.
        let list = texts.map(|it| if is_printed_uuid(it) { it } else { "NULL" }).join(",");
        return Ok((term.sql.clone(), format!("'{{{list}}}'::uuid[]")));
    }
    let texts = literals::texts(keys)?;
    let (column, name) = match term.semantics {
        Semantics::Padded if !texts.iter().flatten().any(|it| it.ends_with(' ')) => {
            (term.sql.clone(), "bpchar")
        }
        _ => (value(term)?, type_name(&term.data_type)?),
    };
    Ok((column, format!("{}::{name}[]", literals::array_of(texts.iter().map(Option::as_deref)))))
}
