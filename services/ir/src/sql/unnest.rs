//! Writes `Unnest` as a lateral join to a function that returns rows.

use datafusion::arrow::datatypes::DataType;
use tributary_catalog::Semantics;

use super::Term;
use super::select::{ALWAYS, Clause, Select};
use super::writer::{Input, Writer};
use crate::{Exact, Refusal, Unnest, can_fail};

impl Writer<'_> {
    pub(super) fn unnest(&mut self, unnest: &Unnest, input: Input<'_>) -> Exact<Select> {
        let [(element, list)] = unnest.lists.as_slice() else {
            return Err(Refusal::inexact("unnest of several arrays"));
        };
        // An engine may call the function before a join, for rows that the join drops.
        let input = match input.select.is_join && can_fail(list, &input.select.terms) {
            true => self.fenced(input)?,
            false => input,
        };
        let mut select = self.nest_if_past(Clause::Where, input)?;
        let list = self.expressions(&select.terms).term(list)?;
        let (call, native_type) = self.dialect.elements(&list)?;
        let alias = self.alias();
        let mut term = Term::computed(format!("{alias}.element"), element.data_type());
        if native_type.is_some() {
            term = Term { native_type, semantics: Semantics::AsText, ..term };
        }
        select.terms.define(element, term);
        let rows = match &unnest.ordinality {
            Some(position) => {
                let term = Term::computed(format!("{alias}.position"), &DataType::Int64);
                select.terms.define(position, term);
                format!("{call} WITH ORDINALITY {alias}(element, position)")
            }
            None => format!("{call} {alias}(element)"),
        };
        let keyword = if unnest.is_outer { "LEFT JOIN" } else { "JOIN" };
        let from = format!("{} {keyword} LATERAL {rows} ON {ALWAYS}", select.from);
        Ok(Select { from, is_join: true, ..select })
    }
}
