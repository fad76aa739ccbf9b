//! Puts a stored copy of a view's rows in the place of its query.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use tributary_catalog::VirtualTable;
use tributary_functions::text_type::erased;
use tributary_ir::{Fragment, Operator, Scan, SortKey, Visibility, column};

use crate::{Context, Relation};

impl Relation {
    /// The name and the type of each column in a copy, or why a copy would give other answers.
    pub fn stored_columns(&self) -> Result<Vec<(String, DataType)>, String> {
        let is_shown = |key: &SortKey| self.columns.iter().any(|it| it.attribute == key.attribute);
        if !order(&self.tree).iter().all(is_shown) {
            return Err("it is ordered by something other than its columns".to_owned());
        }
        let stored = |it: &crate::Column| match erased(it.attribute.data_type()) {
            // Its days and hours are computed from the query that made it.
            DataType::Duration(_) => {
                Err(format!("its column {:?} is a duration; cast it to interval", it.name))
            }
            data_type => Ok((it.name.clone(), data_type)),
        };
        self.columns.iter().map(stored).collect()
    }
}

impl Context<'_> {
    /// `table` has the [`Relation::stored_columns`]. The relation keeps its own attributes, and with
    /// them all that is known of their types.
    pub fn read_from(&mut self, relation: &mut Relation, table: &Arc<VirtualTable>) {
        let own = relation.columns.iter().map(|it| &it.attribute).enumerate();
        let own = own.unique_by(|(_, it)| it.name()).map(|(at, it)| {
            let stored = self.attributes.stored(table, at, it.data_type());
            self.lineage.note(&stored, &column(it));
            ((Arc::clone(it), column(&stored)), (stored, at))
        });
        let (definitions, columns) = own.unzip();
        let (copy, visibility) = (Arc::clone(&table.authority.table), Visibility::Whole);
        let scan = Scan { table: Arc::clone(table), copy, columns, visibility };
        let rows = Fragment::new(Operator::Scan(scan), Vec::new()).compute(definitions);
        relation.tree = match order(&relation.tree).to_vec() {
            keys if keys.is_empty() => rows,
            keys => rows.then(Operator::Sort(keys)),
        };
    }
}

/// The order in which a client would see the rows.
fn order(tree: &Fragment) -> &[SortKey] {
    use Operator::{Compute, Filter, Limit, SecurityBarrier, Sort, Window};
    match (tree.operator.as_ref(), tree.inputs.as_slice()) {
        (Sort(keys), _) => keys,
        (Compute(_) | Filter(_) | Limit(_) | SecurityBarrier | Window(_), [input]) => order(input),
        _ => &[],
    }
}
