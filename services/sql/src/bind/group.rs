//! Groups rows for `GROUP BY` and `DISTINCT`, and rewrites later expressions to read the groups.

use std::collections::HashSet;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::functions_aggregate::expr_fn::{count, min};
use datafusion::logical_expr::{Case, Expr, SortExpr, lit};
use itertools::Itertools;
use tributary_functions::time::{interval_from_key, interval_key};
use tributary_ir::{
    Aggregate, Attribute, Definition, Fragment, GroupingSets, Operator, Renaming, column,
};

use super::Binder;
use super::frame::{Step, names_in};
use super::grouping_sets::GroupBy;
use super::select::LaterClauses;
use super::types::INTERVAL;
use crate::{Error, Result, SqlState};

/// Each key, with the expression that replaces it after grouping.
pub(super) struct Grouping(Vec<(Expr, Expr)>);

impl Grouping {
    pub(super) fn new<'e>(
        keys: impl IntoIterator<Item = &'e Expr>,
        values: impl IntoIterator<Item = Expr>,
    ) -> Self {
        // A constant means the same in every row, even where a key is spelled like it.
        let varies = |(key, _): &(Expr, Expr)| key.any_column_refs() || key.is_volatile();
        Self(keys.into_iter().cloned().zip(values).filter(varies).collect())
    }

    pub(super) fn restated(&self, expr: Expr) -> Result<Expr> {
        let restated = expr.transform_down(|part| {
            Ok(match self.0.iter().find(|(key, _)| *key == part) {
                Some((_, value)) => Transformed::new(value.clone(), true, TreeNodeRecursion::Jump),
                None => Transformed::no(part),
            })
        })?;
        Ok(restated.data)
    }
}

/// A tree of groups.
struct Groups {
    tree: Fragment,
    /// The value of each key.
    keys: Vec<Attribute>,
    /// The position of a row's grouping set, if there are several sets.
    set: Option<Attribute>,
}

impl Binder<'_, '_> {
    pub(super) fn grouped(
        &mut self,
        input: Fragment,
        mut clause: GroupBy,
        later: &mut LaterClauses,
    ) -> Result<Fragment> {
        let functions = std::mem::take(&mut self.frame().aggregates);
        let input =
            self.supplied(input, clause.keys.iter().chain(functions.iter().map(|it| &it.1)));
        let ungrouped: HashSet<String> = input.columns.iter().map(|it| it.name().clone()).collect();
        self.add_dependent_columns(&mut clause, later);

        let Groups { tree, keys, set } =
            self.groups(input, &clause.keys, &clause.sets, functions)?;
        let masks = std::mem::take(&mut self.frame().groupings).into_iter();
        let masks =
            masks.map(|(result, arguments)| Ok((result, mask(&arguments, &clause, set.as_ref())?)));
        let tree = tree.compute(masks.collect::<Result<_>>()?);

        let grouping = Grouping::new(&clause.keys, keys.iter().map(column));
        for expr in later.exprs_mut() {
            *expr = grouping.restated(std::mem::take(expr))?;
        }
        for (output, key) in clause.outputs {
            let before = std::mem::replace(&mut later.outputs[output].value, column(&keys[key]));
            later
                .order
                .iter_mut()
                .filter(|it| it.expr == before)
                .for_each(|it| it.expr = column(&keys[key]));
        }
        let columns = clause.keys.iter().zip(&keys);
        let renaming: Renaming = columns
            .filter_map(|(key, it)| Some((key.try_as_col()?.name.clone(), it.clone())))
            .collect();
        let mut read = names_in(later.exprs_mut().map(|it| &*it));
        for step in &mut self.frame().waiting {
            let exprs = match step {
                Step::Subquery(apply, subquery) => {
                    subquery.rename(&renaming)?;
                    apply.join.conditions.iter_mut().chain(&mut apply.guards).collect()
                }
                Step::Window((_, expr)) | Step::Unnest((_, expr)) => vec![expr],
            };
            for expr in exprs {
                *expr = grouping.restated(std::mem::take(expr))?;
            }
        }
        read.extend(self.frame().reads_for(&read));
        match read.iter().filter(|it| ungrouped.contains(*it) && !tree.has(it)).min() {
            Some(name) => Err(self.ungrouped(name)),
            None => Ok(tree),
        }
    }

    fn ungrouped(&mut self, attribute: &str) -> Error {
        let scope = &self.frame().scope;
        let columns = scope.items.iter().flat_map(|it| &it.columns).chain(&scope.columns);
        let name =
            columns.filter(|it| it.attribute.name() == attribute).map(|it| it.name.as_str()).next();
        let message = format!(
            "column {} must appear in the GROUP BY clause or be used in an aggregate function",
            name.unwrap_or(attribute)
        );
        Error::new(SqlState::GroupingError, message)
    }

    /// The columns that are functionally dependent on a grouped primary key, and so count as
    /// grouped.
    pub(super) fn dependent_columns(&mut self, clause: &GroupBy) -> Vec<Attribute> {
        let is_grouped = |key: &Attribute| {
            clause.sets.iter().all(|set| set.iter().any(|at| clause.keys[*at] == column(key)))
        };
        let items = self.frame().scope.items.iter();
        let keyed =
            items.filter(|it| !it.primary_key.is_empty() && it.primary_key.iter().all(is_grouped));
        let columns =
            keyed.flat_map(|it| it.columns.iter().map(|it| &it.attribute).chain(&it.presence));
        columns.cloned().collect()
    }

    fn add_dependent_columns(&mut self, clause: &mut GroupBy, later: &mut LaterClauses) {
        let mut read = names_in(later.exprs_mut().map(|it| &*it));
        read.extend(self.frame().reads_for(&read));
        let all = self.dependent_columns(clause);
        for dependent in all.iter().filter(|it| read.contains(it.name())).map(column) {
            if !clause.keys.contains(&dependent) {
                clause.sets.iter_mut().for_each(|set| set.push(clause.keys.len()));
                clause.keys.push(dependent);
            }
        }
    }

    fn groups(
        &mut self,
        input: Fragment,
        keys: &[Expr],
        sets: &[Vec<usize>],
        mut functions: Vec<Definition>,
    ) -> Result<Groups> {
        // Equal values with different representations form one group, shown as the smallest of
        // them.
        let compared: Vec<_> = keys.iter().map(|it| self.equatable(it.clone())).try_collect()?;
        let mut least = Vec::new();
        for (key, compared) in keys.iter().zip(&compared) {
            let is_interval = self.type_of(key)? == INTERVAL;
            let value = if is_interval { interval_key(key.clone()) } else { key.clone() };
            let function =
                (key != compared).then(|| self.context.attributes.define("min", min(value)));
            let function = function.transpose()?;
            let shown = function.as_ref().map(|it| column(&it.0));
            least.push(if is_interval { shown.map(interval_from_key) } else { shown });
            functions.extend(function);
        }
        let (input, mut held) = self.computed(input, compared.into_iter().map(|it| ("key", it)))?;
        if functions.is_empty() && sets.iter().any(Vec::is_empty) {
            functions.push(self.context.attributes.define("count", count(lit(1_i64)))?);
        }
        let set = (sets.len() > 1).then(|| self.context.attributes.fresh("set", &DataType::Int32));
        let operator = match set.clone() {
            None => Operator::Aggregate(Aggregate {
                groups: held.iter().unique().cloned().collect(),
                functions,
            }),
            Some(set) => {
                let outputs: Vec<_> = held
                    .iter()
                    .map(|it| self.attribute_for(it.name(), &column(it)))
                    .try_collect()?;
                let keys =
                    outputs.iter().cloned().zip(std::mem::replace(&mut held, outputs.clone()));
                Operator::GroupingSets(GroupingSets {
                    keys: keys.collect(),
                    sets: sets.to_vec(),
                    set,
                    functions,
                })
            }
        };
        let shown = held.iter().zip(least).map(|(key, least)| match least {
            Some(least) => ("key", only_if_present(key, least)),
            None => ("key", column(key)),
        });
        let (tree, keys) = self.computed(input.then(operator), shown)?;
        Ok(Groups { tree, keys, set })
    }

    /// The distinct rows of these columns, and the attributes that then hold them.
    pub(super) fn distinct(
        &mut self,
        tree: Fragment,
        columns: &[Attribute],
    ) -> Result<(Fragment, Vec<Attribute>)> {
        if columns.is_empty() {
            return Err(Error::unsupported("DISTINCT without a column"));
        }
        let (keys, all) = (columns.iter().map(column).collect_vec(), (0..columns.len()).collect());
        let Groups { tree, keys, .. } = self.groups(tree, &keys, &[all], Vec::new())?;
        Ok((tree, keys))
    }

    pub(super) fn distinct_sorted_by(
        &mut self,
        input: Fragment,
        columns: Vec<Attribute>,
        order: &mut [SortExpr],
    ) -> Result<(Fragment, Vec<Attribute>)> {
        let before = input.columns.clone();
        let (tree, after) = self.distinct(input, &columns)?;
        let grouping =
            Grouping::new(&columns.iter().map(column).collect_vec(), after.iter().map(column));
        for key in order {
            key.expr = grouping.restated(std::mem::take(&mut key.expr))?;
            let read = names_in([&key.expr]);
            if before.iter().any(|it| read.contains(it.name()) && !tree.has(it.name())) {
                let message =
                    "for SELECT DISTINCT, ORDER BY expressions must appear in the select list";
                return Err(Error::new(SqlState::InvalidColumnReference, message));
            }
        }
        Ok((tree, after))
    }
}

/// `value` where the attribute is not NULL.
pub(super) fn only_if_present(attribute: &Attribute, value: Expr) -> Expr {
    tributary_ir::only_if(&[&column(attribute).is_not_null()], &value)
}

/// The value of `GROUPING(arguments)`: a bit for each argument that the row's set leaves out.
fn mask(arguments: &[Expr], clause: &GroupBy, set: Option<&Attribute>) -> Result<Expr> {
    let position = |argument| clause.keys.iter().position(|key| key == argument);
    let positions: Option<Vec<_>> = arguments.iter().map(position).collect();
    let positions = positions.filter(|it| it.len() < 32).ok_or_else(|| {
        Error::new(
            SqlState::GroupingError,
            "GROUPING takes up to 31 of the expressions in GROUP BY",
        )
    })?;
    let Some(set) = set else { return Ok(lit(0_i32)) };
    let branches = (0_i32..).zip(&clause.sets).map(|(number, keys)| {
        let bits = positions.iter().fold(0, |bits, it| bits << 1 | i32::from(!keys.contains(it)));
        (Box::new(lit(number)), Box::new(lit(bits)))
    });
    Ok(Expr::Case(Case::new(Some(Box::new(column(set))), branches.collect(), None)))
}
