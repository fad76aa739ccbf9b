//! One `SELECT`, built clause by clause in the order in which they take effect.

use std::collections::HashSet;

use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, SortExpr, lit};
use datafusion::sql::sqlparser::ast::{self, Distinct, OrderByExpr};
use itertools::Itertools;
use tributary_ir::{Attribute, Fragment, Operator, SortKey, column, numbering};

use super::frame::{Clause, Step};
use super::group::Grouping;
use super::grouping_sets::GroupBy;
use super::select_list::Output;
use super::{Binder, Relation};
use crate::{Error, Result, SqlState};

/// The expressions that are computed after grouping.
pub(super) struct LaterClauses {
    pub(super) outputs: Vec<Output>,
    pub(super) having: Option<Expr>,
    pub(super) qualify: Vec<Expr>,
    pub(super) distinct_on: Vec<Expr>,
    pub(super) order: Vec<SortExpr>,
}

impl LaterClauses {
    pub(super) fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let outputs = self.outputs.iter_mut().map(|it| &mut it.value);
        let conditions = self.having.iter_mut().chain(&mut self.qualify);
        let keys = self.distinct_on.iter_mut().chain(self.order.iter_mut().map(|it| &mut it.expr));
        outputs.chain(conditions).chain(keys)
    }
}

impl Binder<'_, '_> {
    /// Binds a `SELECT`, and also returns its sort keys.
    pub(super) fn select(
        &mut self,
        mut select: ast::Select,
        order: Vec<OrderByExpr>,
    ) -> Result<(Relation, Vec<SortKey>)> {
        refuse_foreign_clauses(&select)?;
        self.context.count_relations(1)?;
        let (tree, scope) = self.from(std::mem::take(&mut select.from))?;
        Ok(self.in_frame(scope, Clause::Select, |it| it.clauses(tree, select, order))?.0)
    }

    fn clauses(
        &mut self,
        mut tree: Fragment,
        select: ast::Select,
        order: Vec<OrderByExpr>,
    ) -> Result<(Relation, Vec<SortKey>)> {
        self.frame().named_windows = select.named_window;
        let filter =
            self.in_clause(Clause::Rows("WHERE"), |it| it.conditions(select.selection, "WHERE"))?;
        tree = self.supplied(tree, &filter).filter(filter);

        self.frame().outputs = self.select_list(select.projection)?;
        let group_by = self.group_by(select.group_by)?;
        let has_having = select.having.is_some();
        let having =
            self.in_clause(Clause::Having, |it| it.having(select.having, &group_by, &tree))?;
        let qualify = self.preferring_outputs(|it| it.conditions(select.qualify, "QUALIFY"))?;
        let is_distinct = matches!(select.distinct, Some(Distinct::Distinct));
        let distinct_on = match select.distinct {
            Some(Distinct::On(keys)) => {
                keys.into_iter().map(|it| self.output_or_expr(it, "DISTINCT ON")).try_collect()?
            }
            _ => Vec::new(),
        };
        let order = self.order_by(order)?;
        let outputs = std::mem::take(&mut self.frame().outputs);
        let mut later = LaterClauses { outputs, having, qualify, distinct_on, order };

        if has_having || group_by.is_written || !self.frame().aggregates.is_empty() {
            tree = self.grouped(tree, group_by, &mut later)?;
        } else if !self.frame().groupings.is_empty() {
            return Err(Error::new(SqlState::GroupingError, "GROUPING needs a GROUP BY"));
        }
        // `HAVING` is split only after grouping, since a grouping key may itself be a conjunction.
        let having = later.having.into_iter().flat_map(split_conjunction_owned).collect_vec();
        tree = self.supplied(tree, &having).filter(having);
        let windows = self.frame().waiting.iter().filter_map(|step| match step {
            Step::Window((attribute, _)) => Some(column(attribute)),
            _ => None,
        });
        let windows = windows.collect_vec();
        tree = self.supplied(tree, windows.iter().chain(&later.qualify)).filter(later.qualify);

        let LaterClauses { outputs, distinct_on, mut order, .. } = later;
        let keys = distinct_on.iter().chain(order.iter().map(|it| &it.expr));
        // PostgreSQL would first pick the rows, and only then call the function for each.
        if !distinct_on.is_empty()
            && !order.is_empty()
            && self.frame().unnests_apart_from(keys.clone())
        {
            return Err(Error::unsupported(
                "DISTINCT ON beside a set-returning function that is not among its keys",
            ));
        }
        tree = self.supplied(tree, outputs.iter().map(|it| &it.value).chain(keys));
        let values = outputs.iter().map(|it| (it.hint(), it.value.clone()));
        let (computed, mut attributes) = self.computed(tree, values)?;
        // A key that is also a result is computed once, which matters if it is volatile.
        let results =
            Grouping::new(outputs.iter().map(|it| &it.value), attributes.iter().map(column));
        let distinct_on: Vec<_> =
            distinct_on.into_iter().map(|it| results.restated(it)).try_collect()?;
        for key in &mut order {
            key.expr = results.restated(std::mem::take(&mut key.expr))?;
        }
        tree = computed;
        if is_distinct {
            (tree, attributes) = self.distinct_sorted_by(tree, attributes, &mut order)?;
        } else if !distinct_on.is_empty() {
            tree = self.first_of_each(tree, distinct_on, &order)?;
        }
        let (tree, order) = self.sorted(tree, order)?;
        let tree = self.with_unique_attributes(tree, &mut attributes)?;
        let columns = outputs.into_iter().zip(&attributes).map(|(it, held)| it.column(held));
        Ok((Relation { tree, columns: columns.collect() }, order))
    }

    /// Gives each duplicate output its own attribute, since a grouping set may include only one of
    /// them.
    fn with_unique_attributes(
        &mut self,
        tree: Fragment,
        columns: &mut [Attribute],
    ) -> Result<Fragment> {
        let (mut seen, mut copies) = (HashSet::new(), Vec::new());
        for attribute in columns.iter_mut().filter(|it| !seen.insert(it.name().clone())) {
            let value = column(attribute);
            *attribute = self.attribute_for(attribute.name(), &value)?;
            copies.push((attribute.clone(), value));
        }
        Ok(tree.compute(copies))
    }

    pub(super) fn conditions(
        &mut self,
        written: Option<ast::Expr>,
        clause: &str,
    ) -> Result<Vec<Expr>> {
        let condition = written.map(|it| self.condition(it, clause)).transpose()?;
        Ok(condition.map(split_conjunction_owned).unwrap_or_default())
    }

    fn preferring_outputs<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.frame().prefers_outputs = true;
        let bound = bind(self);
        self.frame().prefers_outputs = false;
        bound
    }

    /// A name means an input column, as in PostgreSQL. If that is not grouped, it may mean an
    /// output.
    fn having(
        &mut self,
        written: Option<ast::Expr>,
        group_by: &GroupBy,
        input: &Fragment,
    ) -> Result<Option<Expr>> {
        let Some(written) = written else { return Ok(None) };
        let condition = self.condition(written.clone(), "HAVING")?;
        let dependent = self.dependent_columns(group_by).iter().map(column).collect_vec();
        let keys = group_by.keys.iter().chain(&dependent);
        let keys = Grouping::new(keys, std::iter::repeat(lit(true)));
        if input.is_read_by(&keys.restated(condition.clone())?)
            && self.has_output_named_in(&written)
        {
            return self.preferring_outputs(|it| it.condition(written, "HAVING")).map(Some);
        }
        Ok(Some(condition))
    }

    /// `DISTINCT ON`: the first row, in the given order, for each value of the keys.
    fn first_of_each(
        &mut self,
        tree: Fragment,
        keys: Vec<Expr>,
        order: &[SortExpr],
    ) -> Result<Fragment> {
        let is_key = |it: &&SortExpr| keys.contains(&it.expr);
        let rest = order.iter().skip_while(is_key).collect_vec();
        if !rest.is_empty()
            && !keys.iter().all(|key| order.iter().take_while(is_key).any(|it| it.expr == *key))
        {
            let message = "the expressions of DISTINCT ON must come first in ORDER BY";
            return Err(Error::new(SqlState::InvalidColumnReference, message));
        }
        let sort_key =
            |it: &SortExpr| Ok::<_, Error>(it.with_expr(self.comparable(it.expr.clone())?));
        let order = rest.into_iter().map(sort_key).try_collect()?;
        let keys = keys.into_iter().map(|it| self.equatable(it)).try_collect()?;
        let number = numbering(row_number_udwf(), keys, order);
        let number = self.context.attributes.define("row_number", number)?;
        let is_first = column(&number.0).eq(lit(1_u64));
        Ok(tree.then(Operator::Window(vec![number])).filter(vec![is_first]))
    }
}

/// The parser knows the clauses of many dialects.
fn refuse_foreign_clauses(select: &ast::Select) -> Result<()> {
    if select.into.is_some() {
        return Err(Error::read_only("SELECT INTO"));
    }
    let clauses = [
        ("LATERAL VIEW", !select.lateral_views.is_empty()),
        ("PREWHERE", select.prewhere.is_some()),
        ("CONNECT BY", !select.connect_by.is_empty()),
        ("CLUSTER BY", !select.cluster_by.is_empty()),
        ("SORT BY", !select.sort_by.is_empty()),
    ];
    clauses.into_iter().find(|it| it.1).map_or(Ok(()), |it| Err(Error::unsupported(it.0)))
}
