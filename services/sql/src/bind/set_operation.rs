//! `UNION`, `INTERSECT` and `EXCEPT`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Expr, Operator as BinaryOperator, binary_expr, lit};
use datafusion::sql::sqlparser::ast::{SetExpr, SetOperator, SetQuantifier};
use itertools::Itertools;
use tributary_ir::{Attribute, Fragment, JoinKind, Operator, column, numbering};

use super::declared::merged;
use super::{Binder, Column, Relation};
use crate::{Error, Result};

impl Binder<'_, '_> {
    pub(super) fn set_operation(
        &mut self,
        mut left: SetExpr,
        op: SetOperator,
        quantifier: SetQuantifier,
        right: SetExpr,
    ) -> Result<Relation> {
        use SetQuantifier::{All, AllByName, ByName, DistinctByName};
        // A chain of unions is one operator, however long it is.
        let mut operands = vec![right];
        let first = loop {
            match left {
                SetExpr::SetOperation {
                    left: earlier,
                    op: SetOperator::Union,
                    set_quantifier,
                    right,
                } if op == SetOperator::Union && set_quantifier == quantifier => {
                    operands.push(*right);
                    left = *earlier;
                }
                first => break first,
            }
        };
        operands.push(first);
        let mut branches: Vec<Relation> =
            operands.into_iter().rev().map(|it| self.body(it)).try_collect()?;
        if matches!(quantifier, ByName | AllByName | DistinctByName) {
            branches = self.aligned_by_name(branches)?;
        }
        let is_all = matches!(quantifier, All | AllByName);
        let kind = match op {
            SetOperator::Union => {
                let all = self.union_all(branches, "UNION")?;
                return if is_all { Ok(all) } else { self.distinct_rows(all) };
            }
            SetOperator::Intersect => JoinKind::Semi,
            SetOperator::Except | SetOperator::Minus => JoinKind::Anti,
        };
        let (Some(right), Some(left)) = (branches.pop(), branches.pop()) else {
            return Err(Error::syntax(format!("{op} needs two queries")));
        };
        check_width(&left, &right, &op.to_string())?;
        let left = if is_all { left } else { self.distinct_rows(left)? };
        self.matched(left, kind, right, is_all)
    }

    pub(super) fn union_all(&mut self, branches: Vec<Relation>, clause: &str) -> Result<Relation> {
        let Some(first) = branches.first() else {
            return Err(Error::syntax(format!("{clause} is empty")));
        };
        branches.iter().try_for_each(|it| check_width(first, it, clause))?;
        let mut types = Vec::new();
        for at in 0..first.columns.len() {
            let values = branches.iter().map(|it| value_of(&it.columns[at])).collect_vec();
            types.push(self.common_type(&values, clause)?);
        }
        let mut columns = self.like(&first.columns, &types);
        for (at, column) in columns.iter_mut().enumerate() {
            column.declared = merged(branches.iter().map(|it| &it.columns[at]));
        }
        let converted: Vec<_> =
            branches.into_iter().map(|it| self.converted(it, &types)).try_collect()?;
        let (inputs, held): (_, Vec<_>) = converted.into_iter().unzip();
        let outputs = outputs(&columns, &held);
        for (output, inputs) in &outputs {
            inputs.iter().for_each(|it| self.context.lineage.note(output, &column(it)));
        }
        Ok(Relation { tree: Fragment::new(Operator::Union(outputs), inputs), columns })
    }

    /// New columns with the names of `columns`, and the given types.
    pub(super) fn like(&mut self, columns: &[Column], types: &[DataType]) -> Vec<Column> {
        let fresh =
            |(it, of): (&Column, _)| it.held_by(self.context.attributes.fresh(&it.name, of));
        columns.iter().zip(types).map(fresh).collect()
    }

    /// The relation's tree, and attributes for its columns that have the given types.
    pub(super) fn converted(
        &mut self,
        relation: Relation,
        types: &[DataType],
    ) -> Result<(Fragment, Vec<Attribute>)> {
        let mut values = Vec::new();
        for (it, to) in relation.columns.iter().zip(types) {
            let value =
                if it.attribute.data_type() == to { column(&it.attribute) } else { value_of(it) };
            values.push((it.name.as_str(), self.cast(value, to)?));
        }
        self.computed(relation.tree, values)
    }

    pub(super) fn distinct_rows(
        &mut self,
        Relation { tree, columns }: Relation,
    ) -> Result<Relation> {
        let before = columns.iter().map(|it| it.attribute.clone()).collect_vec();
        let (tree, after) = self.distinct(tree, &before)?;
        let held = |(it, attribute): (Column, _)| Column { attribute, ..it };
        Ok(Relation { tree, columns: columns.into_iter().zip(after).map(held).collect() })
    }

    /// The left rows that have, or lack, an equal row on the right. To match duplicates one to one,
    /// each side's duplicates are numbered, and the numbers must be equal too.
    fn matched(
        &mut self,
        left: Relation,
        kind: JoinKind,
        right: Relation,
        pairs_off: bool,
    ) -> Result<Relation> {
        let mut conditions = Vec::new();
        for (a, b) in left.columns.iter().zip(&right.columns) {
            let a = if a.untyped.is_some() && b.untyped.is_none() {
                value_of(a)
            } else {
                column(&a.attribute)
            };
            conditions.push(self.binary(a, BinaryOperator::IsNotDistinctFrom, value_of(b))?);
        }
        let (mut kept, mut other) = (left.tree, right.tree);
        if pairs_off {
            let (own, others);
            (kept, own) = self.with_duplicates_numbered(kept, &left.columns)?;
            (other, others) = self.with_duplicates_numbered(other, &right.columns)?;
            conditions.push(binary_expr(own, BinaryOperator::IsNotDistinctFrom, others));
        }
        let column = |(own, other): (&Column, _)| Column {
            declared: merged([own, other]),
            ..own.held_by(own.attribute.clone())
        };
        let columns = left.columns.iter().zip(&right.columns).map(column).collect();
        Ok(Relation { tree: kept.join(kind, conditions, other), columns })
    }

    fn with_duplicates_numbered(
        &mut self,
        tree: Fragment,
        columns: &[Column],
    ) -> Result<(Fragment, Expr)> {
        let keys = columns.iter().map(|it| self.equatable(column(&it.attribute))).try_collect()?;
        let number = numbering(row_number_udwf(), keys, Vec::new());
        let number = self.context.attributes.define("duplicate", number)?;
        let value = column(&number.0);
        Ok((tree.then(Operator::Window(vec![number])), value))
    }

    /// Gives every branch the columns of all branches, with NULL for the columns that it lacks.
    fn aligned_by_name(&mut self, branches: Vec<Relation>) -> Result<Vec<Relation>> {
        let names = branches
            .iter()
            .flat_map(|it| &it.columns)
            .map(|it| it.name.clone())
            .unique()
            .collect_vec();
        let aligned = |Relation { tree, columns }| {
            let null = self.context.attributes.define("missing", lit(ScalarValue::Null))?;
            let own = |name: &String| columns.iter().find(|it| it.name == *name).cloned();
            let columns = names
                .iter()
                .map(|it| own(it).unwrap_or_else(|| Column::new(it, &null.0)))
                .collect();
            Ok(Relation { tree: tree.compute(vec![null]), columns })
        };
        branches.into_iter().map(aligned).collect()
    }
}

fn value_of(input: &Column) -> Expr {
    input.untyped.clone().unwrap_or_else(|| column(&input.attribute))
}

/// Each column's attribute, with the one that holds its values in each branch.
pub(super) fn outputs(
    columns: &[Column],
    branches: &[Vec<Attribute>],
) -> Vec<(Attribute, Vec<Attribute>)> {
    let inputs = |at: usize| branches.iter().map(|it| it[at].clone()).collect();
    columns.iter().enumerate().map(|(at, it)| (it.attribute.clone(), inputs(at))).collect()
}

pub(super) fn check_width(first: &Relation, other: &Relation, clause: &str) -> Result<()> {
    match (first.columns.len(), other.columns.len()) {
        (0, 0) => Err(Error::unsupported(format_args!("{clause} without a column"))),
        (a, b) if a == b => Ok(()),
        (a, b) => Err(Error::syntax(format!(
            "each part of {clause} must have the same number of columns, but one has {a} and another {b}"
        ))),
    }
}
