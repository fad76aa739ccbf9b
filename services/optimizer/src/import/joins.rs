//! Imports joins, each turned so that its left side is the one that is kept.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{self as logical, LogicalPlan, binary_expr};
use tributary_fragment::{Join, JoinKind, Operator, column};

use super::relation::Relation;
use super::{Importer, Order};

impl Importer<'_> {
    pub(super) fn join(&mut self, plan: &LogicalPlan, join: &logical::Join) -> Result<Relation> {
        use JoinType as Type;
        let mut mark = || JoinKind::Mark(self.attributes.fresh("found", &DataType::Boolean));
        let kind = match join.join_type {
            Type::LeftAnti if join.null_aware && join.on.len() == 1 && join.filter.is_none() => {
                JoinKind::NotIn
            }
            _ if join.null_aware => return self.native(plan),
            Type::Inner => JoinKind::Inner,
            Type::Left | Type::Right => JoinKind::Left,
            Type::Full => JoinKind::Full,
            Type::LeftSemi | Type::RightSemi => JoinKind::Semi,
            Type::LeftAnti | Type::RightAnti => JoinKind::Anti,
            Type::LeftMark | Type::RightMark => mark(),
        };
        let turned = matches!(
            join.join_type,
            Type::Right | Type::RightSemi | Type::RightAnti | Type::RightMark
        );

        // An expression over a side that gets NULLs must be computed before it gets them.
        let mut side = |plan, gets_nulls| -> Result<Relation> {
            let mut relation = self.relation(plan, Order::Any)?;
            if gets_nulls {
                self.materialize_all(&mut relation)?;
            }
            Ok(relation)
        };
        let mut left = side(&join.left, matches!(join.join_type, Type::Right | Type::Full))?;
        let mut right = side(&join.right, matches!(join.join_type, Type::Left | Type::Full))?;

        let equal = match join.null_equality {
            NullEquality::NullEqualsNothing => logical::Operator::Eq,
            NullEquality::NullEqualsNull => logical::Operator::IsNotDistinctFrom,
        };
        let mut conditions = Vec::new();
        for (left_key, right_key) in &join.on {
            let left_key = self.expr(left_key, &mut left)?;
            conditions.push(binary_expr(left_key, equal, self.expr(right_key, &mut right)?));
        }

        // The sides of an INTERSECT can have the same names, and then there is no filter.
        let schema = match join.filter {
            Some(_) => Arc::new(left.schema.join(&right.schema)?),
            None => Arc::clone(&join.schema),
        };
        let values = [left.values.clone(), right.values.clone()].concat();
        let (kept, other) = if turned { (right, left) } else { (left, right) };
        let mut joined = Relation { tree: kept.tree, schema, values };
        for condition in join.filter.iter().flat_map(split_conjunction) {
            conditions.push(self.expr(condition, &mut joined)?);
        }

        if !kind.outputs_right() {
            joined.values = kept.values;
        }
        if let JoinKind::Mark(mark) = &kind {
            joined.values.push(column(mark));
        }
        joined.push_with(Operator::Join(Join { kind, conditions }), Some(other.tree));
        Ok(joined)
    }
}
