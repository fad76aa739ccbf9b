//! Decides from a table's metadata which files cannot hold a row that a scan wants.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Column, Result};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{self, BinaryExpr, InListExpr, lit};
use datafusion::physical_expr::utils::{Guarantee, LiteralGuarantee};
use datafusion::physical_expr::{conjunction, split_conjunction};
use datafusion::physical_expr_common::physical_expr::snapshot_physical_expr;
use datafusion::physical_optimizer::pruning::{
    PruningPredicate, PruningPredicateBuilder, PruningStatistics,
};
use datafusion::physical_plan::PhysicalExpr;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_lake::{Bounds, Bucket};

type Expr = Arc<dyn PhysicalExpr>;

/// Within a file, a longer list of keys is sought as this many ranges.
const MAX_RANGES: usize = 16;

/// Some files, by their metadata. `bounds` has the scan's columns, in its order.
pub(super) struct Candidates<'a> {
    pub schema: &'a SchemaRef,
    pub bounds: &'a [Bounds],
    pub rows: ArrayRef,
}

pub(super) struct Pruner {
    by_bounds: Option<PruningPredicate>,
    keys: Vec<Keys>,
    /// Conditions by which the Parquet reader can skip parts of a file.
    pub hints: Vec<Expr>,
}

/// The only values of one column that the scan wants.
struct Keys {
    column: usize,
    sorted: Vec<ScalarValue>,
    /// By the number of buckets, those that hold a key. `None` if that cannot be computed.
    buckets: Mutex<HashMap<u32, Option<HashSet<i32>>>>,
}

fn is_long_list(condition: &Expr) -> bool {
    condition.downcast_ref::<InListExpr>().is_some_and(|it| it.len() > MAX_RANGES)
}

impl Pruner {
    /// A condition that changes as the query runs is taken as it is at this moment.
    pub(super) fn new(predicate: &Expr, schema: &SchemaRef) -> Result<Self> {
        let current = snapshot_physical_expr(predicate.clone())?;
        let guarantees = LiteralGuarantee::analyze(&current).into_iter();
        let keys = guarantees.filter_map(|it| Keys::new(it, schema)).collect_vec();
        let short =
            |predicate| split_conjunction(predicate).into_iter().filter(|it| !is_long_list(it));
        let builder = PruningPredicateBuilder::new().with_file_schema(schema.clone());
        let by_bounds = builder.try_build(conjunction(short(&current).cloned())).ok();
        let long = keys.iter().filter(|it| it.sorted.len() > MAX_RANGES);
        let hints =
            short(predicate).cloned().chain(long.filter_map(|it| it.ranges(schema))).collect();
        Ok(Self { by_bounds, keys, hints })
    }

    /// The positions of the files that may hold a wanted row. A bucket's column is one of the scan's.
    pub(super) fn keep(
        &self,
        files: &Candidates,
        buckets: impl Fn(usize) -> Vec<Bucket>,
    ) -> Result<Vec<usize>> {
        // A bound may not survive a cast that the values in its file do.
        let by_bounds = self.by_bounds.as_ref().and_then(|it| it.prune(files).ok());
        let mut kept = Vec::new();
        'files: for file in
            (0..files.rows.len()).filter(|at| by_bounds.as_ref().is_none_or(|it| it[*at]))
        {
            for keys in &self.keys {
                if !keys.meet_range(&files.bounds[keys.column], file)?
                    || !keys.meet_buckets(&buckets(file))
                {
                    continue 'files;
                }
            }
            kept.push(file);
        }
        Ok(kept)
    }
}

impl Keys {
    fn new(guarantee: LiteralGuarantee, schema: &SchemaRef) -> Option<Self> {
        let (column, field) = schema.column_with_name(&guarantee.column.name)?;
        let data_type = field.data_type();
        let mut sorted = guarantee.literals.into_iter().filter(|it| !it.is_null()).collect_vec();
        let is_ordered = !data_type.is_floating() && !data_type.is_nested();
        let is_typed = sorted.iter().all(|it| it.data_type() == *data_type);
        (guarantee.guarantee == Guarantee::In && is_ordered && is_typed).then(|| {
            sorted
                .sort_by(|one, other| one.partial_cmp(other).unwrap_or(std::cmp::Ordering::Equal));
            Self { column, sorted, buckets: Mutex::default() }
        })
    }

    fn meet_range(&self, bounds: &Bounds, file: usize) -> Result<bool> {
        let lower = ScalarValue::try_from_array(&bounds.lower, file)?;
        let upper = ScalarValue::try_from_array(&bounds.upper, file)?;
        let first = self.sorted.partition_point(|key| !lower.is_null() && *key < lower);
        Ok(self.sorted.get(first).is_some_and(|key| upper.is_null() || *key <= upper))
    }

    fn meet_buckets(&self, buckets: &[Bucket]) -> bool {
        buckets.iter().filter(|it| it.column == self.column).all(
            |Bucket { count, number, .. }| {
                let mut known = self.buckets.lock().unwrap_or_else(PoisonError::into_inner);
                let hashed =
                    || self.sorted.iter().map(|it| tributary_iceberg::bucket(it, *count)).collect();
                known
                    .entry(*count)
                    .or_insert_with(hashed)
                    .as_ref()
                    .is_none_or(|it| it.contains(number))
            },
        )
    }

    fn ranges(&self, schema: &SchemaRef) -> Option<Expr> {
        let binary = |left, op, right| Arc::new(BinaryExpr::new(left, op, right)) as Expr;
        let column: Expr =
            Arc::new(expressions::Column::new(schema.field(self.column).name(), self.column));
        let range = |keys: &[ScalarValue]| {
            let from = binary(column.clone(), Operator::GtEq, lit(keys.first()?.clone()));
            let to = binary(column.clone(), Operator::LtEq, lit(keys.last()?.clone()));
            Some(binary(from, Operator::And, to))
        };
        let ranges = self.sorted.chunks(self.sorted.len().div_ceil(MAX_RANGES)).filter_map(range);
        ranges.reduce(|one, other| binary(one, Operator::Or, other))
    }
}

impl Candidates<'_> {
    fn of(&self, column: &Column) -> Option<&Bounds> {
        let (at, field) = self.schema.column_with_name(&column.name)?;
        self.bounds.get(at).filter(|_| !field.data_type().is_nested())
    }
}

impl PruningStatistics for Candidates<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.of(column)?.lower.clone())
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.of(column)?.upper.clone())
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.of(column)?.nulls.clone())
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(self.rows.clone())
    }

    fn num_containers(&self) -> usize {
        self.rows.len()
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
