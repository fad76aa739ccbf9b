//! The `GROUP BY` clause: its keys, and the sets of them that it asks for.

use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::{self, GroupByExpr};
use itertools::Itertools;

use super::Binder;
use super::frame::{Clause, Frame, Step, names_in};
use super::function::plain_arguments;
use super::scope::{find, named_exactly};
use super::select_list::position_named_exactly;
use crate::parse::extensions::{DISTINCT_SETS, EMPTY_SET, GROUPING_SETS};
use crate::sugar::function_name;
use crate::{Error, Result, SqlState, limits};

/// Positions among the keys.
type Set = Vec<usize>;

#[derive(Default)]
pub(super) struct GroupBy {
    pub(super) is_written: bool,
    pub(super) keys: Vec<Expr>,
    /// The grouping sets. A plain `GROUP BY` has one.
    pub(super) sets: Vec<Set>,
    /// For each output that was named as a key: the output's position and the key's position.
    pub(super) outputs: Vec<(usize, usize)>,
}

impl Binder<'_, '_> {
    pub(super) fn group_by(&mut self, written: GroupByExpr) -> Result<GroupBy> {
        let mut clause = GroupBy { sets: vec![Set::new()], ..GroupBy::default() };
        let mut members = match written {
            GroupByExpr::Expressions(members, modifiers) if modifiers.is_empty() => members,
            GroupByExpr::All(_) => {
                for position in 0..self.frame().outputs.len() {
                    let value = self.output_value(position)?;
                    if !self.reads_results_of_groups(&value) {
                        clause.sets[0].push(clause.keys.len());
                        clause.keys.push(value);
                    }
                }
                clause.is_written = !clause.keys.is_empty();
                return Ok(clause);
            }
            GroupByExpr::Expressions(..) => {
                return Err(Error::unsupported("this form of GROUP BY"));
            }
        };
        clause.is_written = !members.is_empty();
        let is_distinct = members.first().and_then(name_of).is_some_and(|it| it == DISTINCT_SETS);
        for member in members.drain(usize::from(is_distinct)..) {
            let own =
                self.in_clause(Clause::Rows("GROUP BY"), |it| it.sets(member, &mut clause))?;
            check_count(clause.sets.len() * own.len())?;
            let pairs = clause.sets.iter().cartesian_product(&own);
            let both = |(a, b): (&Set, &Set)| a.iter().chain(b).copied().sorted().dedup().collect();
            clause.sets = pairs.map(both).collect();
        }
        if is_distinct {
            clause.sets = clause.sets.into_iter().unique().collect();
        }
        Ok(clause)
    }

    fn sets(&mut self, member: ast::Expr, clause: &mut GroupBy) -> Result<Vec<Set>> {
        let tuples = |lists: Vec<Vec<ast::Expr>>| lists.into_iter().map(ast::Expr::Tuple).collect();
        let (name, members): (String, Vec<ast::Expr>) = match (name_of(&member), member) {
            (_, ast::Expr::Rollup(lists)) => ("rollup".into(), tuples(lists)),
            (_, ast::Expr::Cube(lists)) => ("cube".into(), tuples(lists)),
            (Some(name), ast::Expr::Function(call))
                if ["rollup", "cube", GROUPING_SETS, EMPTY_SET].contains(&name.as_str()) =>
            {
                (name, plain_arguments(call)?)
            }
            (_, other) => return Ok(vec![self.set(other, clause)?]),
        };
        if name == GROUPING_SETS {
            let mut sets = Vec::new();
            for member in members {
                sets.extend(self.sets(member, clause)?);
                check_count(sets.len())?;
            }
            return Ok(sets);
        }
        let members: Vec<Set> = members.into_iter().map(|it| self.set(it, clause)).try_collect()?;
        if name == "cube" {
            check_count(1 << members.len().min(30))?;
            return Ok(members.into_iter().powerset().map(|it| it.concat()).collect());
        }
        check_count(members.len())?;
        Ok((0..=members.len()).rev().map(|length| members[..length].concat()).collect())
    }

    fn set(&mut self, member: ast::Expr, clause: &mut GroupBy) -> Result<Set> {
        if let ast::Expr::Tuple(members) = member {
            return members.into_iter().map(|it| self.set(it, clause)).flatten_ok().collect();
        }
        let Frame { scope, outputs, .. } = self.frame();
        let output = match &member {
            ast::Expr::Identifier(name)
                if named_exactly(name, &scope.columns).is_empty()
                    && let Some(position) = position_named_exactly(name, outputs) =>
            {
                Some(position)
            }
            ast::Expr::Identifier(name) if let Ok(None) = find(name, &scope.columns) => {
                self.output_named(name)
            }
            _ => self.output_position(&member, "GROUP BY")?,
        };
        let key = match output {
            Some(position) => self.output_value(position)?,
            None => self.expr(member)?,
        };
        if self.reads_results_of_groups(&key) {
            let message = "aggregate and window functions are not allowed in GROUP BY";
            return Err(Error::new(SqlState::GroupingError, message));
        }
        let position = clause.keys.iter().position(|it| *it == key).unwrap_or_else(|| {
            clause.keys.push(key);
            clause.keys.len() - 1
        });
        clause.outputs.extend(output.map(|it| (it, position)));
        Ok(vec![position])
    }

    /// Whether the expression reads an aggregate or a window function.
    pub(super) fn reads_results_of_groups(&mut self, expr: &Expr) -> bool {
        let (read, frame) = (names_in([expr]), self.frame());
        let windows = frame.waiting.iter().filter_map(|step| match step {
            Step::Window((attribute, _)) => Some(attribute),
            _ => None,
        });
        let aggregates = frame.aggregates.iter().map(|it| &it.0);
        let mut results = aggregates.chain(frame.groupings.iter().map(|it| &it.0)).chain(windows);
        results.any(|it| read.contains(it.name()))
    }
}

fn name_of(member: &ast::Expr) -> Option<String> {
    let ast::Expr::Function(call) = member else { return None };
    function_name(call)
}

fn check_count(sets: usize) -> Result<()> {
    if sets > limits::GROUPING_SETS {
        return Err(Error::over_limit("grouping sets", limits::GROUPING_SETS));
    }
    Ok(())
}
