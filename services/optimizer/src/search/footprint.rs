//! Keeps from an engine what would cost it far more than the statement's length suggests.
//!
//! An engine writes a subquery's expressions into each place that reads them. Fifteen nested
//! `SELECT`s that each read a column three times become one expression of 3¹⁵ operators, and
//! PostgreSQL takes gigabytes to plan it. No fence stops that in every engine, so such an operator
//! stays with us. So does one that would make a statement deeper or wider than engines accept.

use std::collections::HashMap;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use tributary_ir::param::is_constant;
use tributary_ir::{
    Attributes, Exact, Fragment, JoinKind, Operator, Refusal, size, split_by_failure,
};

use crate::limits::{
    MAX_INLINED_DEPTH, MAX_INLINED_GROWTH, MAX_INLINED_SIZE, MAX_JOINED_TABLES, MAX_NESTED_SELECTS,
    MAX_STATEMENT_COLUMNS,
};

/// An expression once an engine has inlined all that it reads.
#[derive(Clone, Copy, Default)]
struct Extent {
    size: usize,
    depth: usize,
}

/// The extent of each computed attribute, by name.
#[derive(Default)]
pub(super) struct Inlining(HashMap<String, Extent>);

impl Inlining {
    pub(super) fn note(&mut self, tree: &Fragment) {
        tree.inputs.iter().for_each(|input| self.note(input));
        match &*tree.operator {
            Operator::Compute(values) => {
                for (attribute, value) in values {
                    self.0.insert(attribute.name().clone(), self.extent(value));
                }
            }
            // Nothing is inlined through a function of several rows.
            Operator::Aggregate(tributary_ir::Aggregate { functions, .. })
            | Operator::Window(functions) => {
                for (attribute, call) in functions {
                    self.0.insert(attribute.name().clone(), Extent { size: size(call), depth: 1 });
                }
            }
            Operator::Union(outputs) => {
                for (output, inputs) in outputs {
                    let known = inputs.iter().filter_map(|it| self.0.get(it.name()).copied());
                    let largest = known.max_by_key(|it| it.size);
                    self.0.extend(largest.map(|it| (output.name().clone(), it)));
                }
            }
            _ => {}
        }
    }

    pub(super) fn check(&self, operator: &Operator, attributes: &Attributes) -> Exact<()> {
        let exprs = operator.exprs();
        let total = |exprs: &[&Expr]| {
            exprs.iter().map(|it| self.extent(it)).fold(Extent::default(), Extent::beside)
        };
        let Extent { size: mut inlined, depth } = total(&exprs);
        // Each condition that can fail is written with all the others as its guard.
        if exprs.len() > 1 && matches!(operator, Operator::Filter(_) | Operator::Join(_)) {
            let (safe, fallible) = split_by_failure(exprs.iter().copied(), attributes);
            inlined = inlined.saturating_add(total(&safe).size.saturating_mul(fallible.len()));
        }
        let written = || exprs.iter().copied().map(size).sum::<usize>();
        if inlined > MAX_INLINED_SIZE && inlined > written() * MAX_INLINED_GROWTH {
            return Err(Refusal::new("the expression would grow too large there"));
        }
        match depth > MAX_INLINED_DEPTH {
            true => Err(Refusal::new("the expression is nested too deeply")),
            false => Ok(()),
        }
    }

    fn extent(&self, expr: &Expr) -> Extent {
        if let Some(known) = expr.try_as_col().and_then(|it| self.0.get(&it.name)) {
            return *known;
        }
        // How often SQL may have to spell the first operand, and the others.
        let (mut copies, others) = match expr {
            Expr::Case(case) if case.expr.is_some() => (case.when_then_expr.len(), 1),
            Expr::Between(_) => (2, 1),
            // PostgreSQL tests each member that is not a constant by itself.
            Expr::InList(it) => (1 + it.list.iter().filter(|it| !is_constant(it)).count(), 1),
            Expr::ScalarFunction(call) if call.name() == "date_part" => (1, 2),
            _ => (1, 1),
        };
        let mut operands = Extent::default();
        let _never_fails = expr.apply_children(|operand| {
            let Extent { size, depth } = self.extent(operand);
            let size = size.saturating_mul(std::mem::replace(&mut copies, others));
            operands = operands.beside(Extent { size, depth });
            Ok(TreeNodeRecursion::Continue)
        });
        Extent { size: operands.size.saturating_add(1), depth: operands.depth + 1 }
    }
}

impl Extent {
    fn beside(self, other: Self) -> Self {
        Self { size: self.size.saturating_add(other.size), depth: self.depth.max(other.depth) }
    }
}

/// The outline of the statement that a pushed plan becomes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Footprint {
    /// The tables that the engine must put in order for its last join.
    tables: usize,
    /// An upper bound on the `SELECT`s within `SELECT`s.
    nesting: usize,
}

impl Footprint {
    pub(crate) fn of(operator: &Operator, inputs: impl Iterator<Item = Self> + Clone) -> Self {
        let tables = inputs.clone().map(|it| it.tables.max(1)).sum();
        let below = inputs.clone().map(|it| it.nesting).max().unwrap_or(0);
        match operator {
            Operator::Filter(_) | Operator::KeyFilter(_) | Operator::Compute(_) => {
                Self { tables, nesting: below }
            }
            Operator::Join(join) => {
                let right = inputs.last().map_or(0, |it| it.nesting);
                let nesting = match join.kind {
                    JoinKind::Inner => below,
                    JoinKind::Full => below + 1,
                    _ => below.max(right + 1),
                };
                Self { tables, nesting }
            }
            _ => Self { tables: 1, nesting: below + 1 },
        }
    }

    pub(super) fn check(self, operator: &Operator, columns: usize) -> Exact<()> {
        let widens = !matches!(operator, Operator::Filter(_) | Operator::Limit(_));
        Err(Refusal::new(if self.tables > MAX_JOINED_TABLES {
            "the statement would join too many tables"
        } else if self.nesting > MAX_NESTED_SELECTS {
            "the statement would be nested too deeply"
        } else if widens && columns > MAX_STATEMENT_COLUMNS {
            "the statement would be too wide"
        } else {
            return Ok(());
        }))
    }
}
