//! A stored column that is compared with parameters, so that its selectivity varies with their values.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_ir::{Assumption, Attribute, Fragment, Operator, Scan, Visibility, param};

use crate::cost::Cost;
use crate::estimate::Estimator;
use crate::plan::{Action, Plan};
use tributary_ir::{Attributes, Stored};

pub(super) struct Variable {
    attribute: Attribute,
    stored: Stored,
    /// The predicates that compare the column with parameters.
    predicates: Vec<Expr>,
}

impl Variable {
    pub(super) fn all(tree: &Fragment, attributes: &Attributes) -> Vec<Self> {
        let mut by_attribute: BTreeMap<&str, Vec<Expr>> = BTreeMap::new();
        for node in tree.nodes() {
            let Operator::Filter(predicates) = node.operator.as_ref() else { continue };
            for predicate in predicates.iter().filter(|it| param::first_in(it).is_some()) {
                if let Ok(column) = predicate.column_refs().into_iter().exactly_one() {
                    by_attribute.entry(&column.name).or_default().push(predicate.clone());
                }
            }
        }
        let variables = by_attribute.into_iter().filter_map(|(name, predicates)| {
            let (attribute, stored) = (attributes.get(name)?, attributes.origin(name)?);
            Some(Self { attribute: Arc::clone(attribute), stored: stored.clone(), predicates })
        });
        variables.filter(Self::depends_on_values).collect()
    }

    /// An equality has the same selectivity for every value, unless some values are common.
    fn depends_on_values(&self) -> bool {
        let is_equality =
            |it: &Expr| matches!(it, Expr::BinaryExpr(BinaryExpr { op: BinaryOperator::Eq, .. }));
        !self.stored.statistics().common.is_empty() || !self.predicates.iter().all(is_equality)
    }

    pub(super) fn name(&self) -> &str {
        self.attribute.name()
    }

    /// The selectivity that keeps one row.
    pub(super) fn min_selectivity(&self) -> f64 {
        self.stored.table_rows().recip()
    }

    pub(super) fn selectivity(
        &self,
        values: &[ScalarValue],
        attributes: &Attributes,
    ) -> Result<f64> {
        let bound = self.predicates.iter().map(|it| param::bound(it.clone(), values));
        let predicates: Vec<Expr> = bound.try_collect()?;
        let Stored { table, position } = &self.stored;
        let scan = Scan {
            visibility: Visibility::Whole,
            table: Arc::clone(table),
            copy: Arc::clone(&table.authority.table),
            columns: vec![(Arc::clone(&self.attribute), *position)],
        };
        let action = Action::Local { operator: Arc::new(Operator::Scan(scan)), reason: None };
        let (columns, rows) = ([Arc::clone(&self.attribute)].into(), self.stored.table_rows());
        let table = Plan::new(action, Vec::new(), &columns, rows, Cost::default());
        Ok(Estimator { attributes }.selectivity(&predicates, &[&table]).max(self.min_selectivity()))
    }

    pub(super) fn assuming(&self, selectivity: f64) -> Assumption {
        let parameters = self.predicates.iter().filter_map(param::first_in).collect();
        Assumption { attribute: self.name().to_owned(), parameters, selectivity }
    }
}
