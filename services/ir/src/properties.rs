//! What is known of a tree's rows without reading them.

use std::cell::Cell;

use datafusion::logical_expr::{Expr, Operator as BinaryOperator};

use crate::{Aggregate, Fragment, Join, JoinKind, Operator};

/// Operators that are looked at for one value. A chain of `x + x` would double them at each link.
const MAX_NULL_CHECKS: usize = 256;

impl Fragment {
    pub fn is_unit(&self) -> bool {
        matches!(&*self.operator, Operator::Values(it) if it.columns.is_empty() && it.rows.len() == 1)
    }

    pub fn is_empty(&self) -> bool {
        matches!(&*self.operator, Operator::Values(it) if it.rows.is_empty())
    }

    pub fn has_exactly_one_row(&self) -> bool {
        let inputs_have = || self.inputs.iter().all(Self::has_exactly_one_row);
        match &*self.operator {
            Operator::Aggregate(aggregate) => aggregate.groups.is_empty(),
            Operator::Values(values) => values.rows.len() == 1,
            Operator::Compute(_) | Operator::Sort(_) | Operator::Window(_) => inputs_have(),
            other => match other.as_join() {
                Some(Join { kind: JoinKind::Mark(_), .. }) => self.inputs[0].has_exactly_one_row(),
                Some(Join { kind: JoinKind::Inner, conditions }) => {
                    conditions.is_empty() && inputs_have()
                }
                _ => false,
            },
        }
    }

    pub fn has_at_most_one_row(&self) -> bool {
        match &*self.operator {
            Operator::Limit(limit) if limit.fetch.is_some_and(|it| it <= 1) => true,
            Operator::Compute(_) | Operator::Sort(_) | Operator::Filter(_) | Operator::Limit(_) => {
                self.inputs.iter().all(Self::has_at_most_one_row)
            }
            _ => self.has_exactly_one_row(),
        }
    }

    /// Whether an expression over its columns has a value in every row.
    pub fn is_never_null(&self, expr: &Expr) -> bool {
        self.has_value(expr, &Cell::new(MAX_NULL_CHECKS))
    }

    fn has_value(&self, expr: &Expr, checks_left: &Cell<usize>) -> bool {
        use BinaryOperator::{Minus, Multiply, Plus};
        checks_left.update(|left| left.saturating_sub(1));
        match expr {
            _ if checks_left.get() == 0 => false,
            Expr::Literal(value, _) => !value.is_null(),
            Expr::Column(column) => self.column_has_value(&column.name, checks_left),
            Expr::Cast(cast) => self.has_value(&cast.expr, checks_left),
            Expr::BinaryExpr(it) if matches!(it.op, Plus | Minus | Multiply) => {
                self.has_value(&it.left, checks_left) && self.has_value(&it.right, checks_left)
            }
            _ => false,
        }
    }

    fn column_has_value(&self, name: &str, checks_left: &Cell<usize>) -> bool {
        let holder = self.inputs.iter().position(|input| input.has(name));
        match (&*self.operator, holder) {
            (Operator::Scan(scan), _) => scan.columns.iter().any(|(attribute, position)| {
                attribute.name() == name && !scan.table.columns()[*position].nullable
            }),
            (Operator::Compute(definitions), None) => definitions
                .iter()
                .any(|(it, value)| it.name() == name && self.inputs[0].has_value(value, checks_left)),
            (Operator::Aggregate(Aggregate { functions, .. }), None) => {
                functions.iter().any(|(it, function)| {
                    it.name() == name
                        && matches!(function, Expr::AggregateFunction(it) if it.func.name() == "count")
                })
            }
            (operator, Some(at)) => {
                let gets_nulls = operator.as_join().is_some_and(|join| {
                    join.kind == JoinKind::Full || (join.kind == JoinKind::Left && at == 1)
                });
                !gets_nulls && self.inputs[at].column_has_value(name, checks_left)
            }
            _ => false,
        }
    }

    /// Whether the tree reads an enclosing recursive query's work table, and so varies by
    /// iteration.
    pub fn reads_work_table(&self) -> bool {
        let is_own = |id| self.any(&|it| matches!(it, Operator::Recursive(own) if own.id == id));
        self.any(&|it| matches!(*it, Operator::WorkTable { id, .. } if !is_own(id)))
    }

    pub fn is_volatile(&self) -> bool {
        self.any(&|operator| operator.exprs().into_iter().any(Expr::is_volatile))
    }

    /// Whether running the tree twice is sure to give the same rows. A limit or a window may break
    /// ties differently, and most aggregates depend on the order of their input.
    pub fn is_repeatable(&self) -> bool {
        let is_exact = |(result, function): &crate::Definition| match function {
            Expr::AggregateFunction(call) => match call.func.name() {
                "sum" | "avg" => !result.data_type().is_floating(),
                name => matches!(name, "count" | "min" | "max" | "bool_and" | "bool_or"),
            },
            _ => false,
        };
        let may_vary = |operator: &Operator| match operator {
            Operator::Limit(_) | Operator::Window(_) => true,
            Operator::Aggregate(aggregate) => !aggregate.functions.iter().all(is_exact),
            _ => false,
        };
        !self.is_volatile() && !self.any(&may_vary)
    }
}
