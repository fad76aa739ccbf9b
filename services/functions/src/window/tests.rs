//! Compares frames with a model that tests every row against the definition.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch};
use datafusion::arrow::compute::{cast, concat};
use datafusion::arrow::datatypes::{DataType, Int64Type, Schema};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, UnboundedMemoryPool};
use datafusion::execution::{FunctionRegistry, SessionStateBuilder};
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::functions_aggregate::bit_and_or_xor::bit_xor_udaf;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::min_max::min_udaf;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::functions_window::lead_lag::{lag_udwf, lead_udwf};
use datafusion::functions_window::nth_value::{first_value_udwf, last_value_udwf, nth_value_udwf};
use datafusion::functions_window::rank::rank_udwf;
use datafusion::logical_expr::WindowFrameBound::{CurrentRow, Following, Preceding};
use datafusion::logical_expr::WindowFrameUnits::{Groups, Range, Rows};
use datafusion::logical_expr::WindowFunctionDefinition::{AggregateUDF, WindowUDF};
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction};
use datafusion::logical_expr::{Expr, ExprSchemable, WindowFrame, WindowFrameUnits, col, lit};
use datafusion::physical_expr::window::WindowExpr;
use datafusion::physical_planner::create_window_expr;
use itertools::Itertools;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::{Evaluator, Exclusion, Page, Store, excluding, executable};

const COPIES: usize = 8;

/// One sorted partition, and a frame. A bound is a signed offset, or `None` if it is unbounded.
#[derive(Debug)]
struct Case {
    keys: Vec<Option<i64>>,
    values: Vec<Option<i64>>,
    passes: Vec<bool>,
    is_descending: bool,
    nulls_first: bool,
    units: WindowFrameUnits,
    start: Option<i64>,
    end: Option<i64>,
    exclusion: Option<Exclusion>,
    /// How many rows arrive at a time.
    page_rows: usize,
}

impl Case {
    fn new(seed: u64) -> Self {
        let random = &mut StdRng::seed_from_u64(seed);
        let rows = random.random_range(1..20);
        let number = |random: &mut StdRng, most: i64| {
            random.random_bool(0.8).then(|| random.random_range(-most..=most))
        };
        let (is_descending, nulls_first) = (random.random(), random.random());
        let mut keys = (0..rows).map(|_| number(random, 5)).collect_vec();
        keys.sort_by_key(|it| Self::place(*it, is_descending, nulls_first));
        let (mut start, mut end) = (number(random, 3), number(random, 3));
        if start.zip(end).is_some_and(|(start, end)| start.signum() > end.signum()) {
            (start, end) = (end, start);
        }
        Self {
            keys,
            values: (0..rows).map(|_| number(random, 50)).collect(),
            passes: (0..rows).map(|_| random.random_bool(0.7)).collect(),
            is_descending,
            nulls_first,
            units: [Rows, Range, Groups][random.random_range(0..3)],
            start,
            end,
            exclusion: Exclusion::ALL.get(random.random_range(0..4)).copied(),
            page_rows: random.random_range(1..25),
        }
    }

    /// Where a key lies on a line that ascends, with NULL out of every offset's reach.
    fn place(key: Option<i64>, is_descending: bool, nulls_first: bool) -> i64 {
        let null = if nulls_first { -1000 } else { 1000 };
        key.map_or(null, |it| if is_descending { -it } else { it })
    }

    fn frame(&self, current: usize) -> impl Iterator<Item = usize> {
        let place = move |row: usize| match self.units {
            Rows => row as i64,
            Range => Self::place(self.keys[row], self.is_descending, self.nulls_first),
            Groups => self.keys[..=row].iter().dedup().count() as i64,
        };
        let is_fixed = self.units == Range && self.keys[current].is_none();
        let limit = move |offset| place(current) + if is_fixed { 0 } else { offset };
        (0..self.keys.len()).filter(move |&row| {
            let is_peer = self.keys[row] == self.keys[current];
            let is_excluded = self.exclusion.is_some_and(|it| match it {
                Exclusion::CurrentRow => row == current,
                Exclusion::Group => is_peer,
                Exclusion::Ties => is_peer && row != current,
            });
            !is_excluded
                && self.start.is_none_or(|it| place(row) >= limit(it))
                && self.end.is_none_or(|it| place(row) <= limit(it))
        })
    }

    fn run(&self, mut call: WindowFunction) -> Result<Vec<Vec<Option<i64>>>> {
        let size = |it: i64| match self.units {
            Range => ScalarValue::from(it.abs()),
            _ => ScalarValue::from(it.unsigned_abs()),
        };
        let bound = |it: i64| match it {
            0 => CurrentRow,
            ..0 => Preceding(size(it)),
            _ => Following(size(it)),
        };
        call.params.partition_by = vec![col("copy")];
        call.params.order_by = vec![col("k").sort(!self.is_descending, self.nulls_first)];
        call.params.window_frame = WindowFrame::new_bounds(
            self.units,
            self.start.map_or(Preceding(ScalarValue::UInt64(None)), bound),
            self.end.map_or(Following(ScalarValue::UInt64(None)), bound),
        );
        // Each copy of the partition starts at another place in a page.
        let copies = (0..COPIES as i64).flat_map(|it| vec![it; self.keys.len()]);
        let batch = RecordBatch::try_from_iter_with_nullable([
            ("k", Arc::new(Int64Array::from(self.keys.repeat(COPIES))) as ArrayRef, true),
            ("v", Arc::new(Int64Array::from(self.values.repeat(COPIES))), true),
            ("p", Arc::new(BooleanArray::from(self.passes.repeat(COPIES))), true),
            ("copy", Arc::new(Int64Array::from_iter_values(copies)), true),
        ])?;
        let schema = DFSchema::try_from(batch.schema())?;
        if let Some(exclusion) = self.exclusion {
            let data_type = Expr::from(call.clone()).get_type(&schema)?;
            let marked = excluding(call, exclusion)?;
            assert_eq!(marked.get_type(&schema)?, data_type);
            call = window_call(marked);
        }
        let call = executable(call, &schema)?;
        let physical =
            create_window_expr(&call, &schema, &Default::default(), &Default::default())?;
        let results = evaluated(physical, &batch, self.page_rows)?;
        let lists = cast(&results, &DataType::new_list(DataType::Int64, true))?;
        let elements = |it: ArrayRef| it.as_primitive::<Int64Type>().iter().collect();
        let all = lists.as_list::<i32>().iter().map(|it| it.map(elements).unwrap_or_default());
        let all: Vec<Vec<_>> = all.collect();
        assert_eq!(all.len(), COPIES * self.keys.len());
        assert!(all.chunks(self.keys.len()).all_equal(), "the copies differ: {self:?}");
        Ok(all[..self.keys.len()].to_vec())
    }
}

struct InMemory;

impl Store for InMemory {
    fn keep(&mut self, columns: Vec<ArrayRef>) -> Result<Box<dyn Page>> {
        Ok(Box::new(columns))
    }
}

impl Page for Vec<ArrayRef> {
    fn read(&self) -> Result<Vec<ArrayRef>> {
        Ok(self.clone())
    }
}

fn evaluated(call: Arc<dyn WindowExpr>, batch: &RecordBatch, page_rows: usize) -> Result<ArrayRef> {
    let input = batch.schema();
    let fields = input.fields().iter().cloned().chain([call.field()?]).collect_vec();
    let pool: Arc<dyn MemoryPool> = Arc::new(UnboundedMemoryPool::default());
    let memory = MemoryConsumer::new("").register(&pool);
    let mut evaluator = Evaluator::new(&[call], (&input, Schema::new(fields).into()), 64, memory)?;
    let mut results = Vec::new();
    for start in (0..batch.num_rows()).step_by(page_rows) {
        let page = batch.slice(start, page_rows.min(batch.num_rows() - start));
        evaluator.push(&page, evaluator.operands(&page)?, &mut InMemory)?;
        if start + page_rows >= batch.num_rows() {
            evaluator.finish();
        }
        while let Some(batch) = evaluator.next_batch()? {
            results.push(Arc::clone(batch.column(input.fields().len())));
        }
    }
    Ok(concat(&results.iter().map(AsRef::as_ref).collect_vec())?)
}

fn window_call(expr: Expr) -> WindowFunction {
    let Expr::WindowFunction(call) = expr else { panic!("{expr} is not a window function") };
    *call
}

/// `model` gets the values of a frame. It gives an array's elements, or a single result.
fn check(
    call: &WindowFunction,
    model: impl Fn(Vec<Option<i64>>) -> Vec<Option<i64>>,
) -> Result<()> {
    for case in (0..150).map(Case::new) {
        let counts = |row: &usize| {
            (call.params.filter.is_none() || case.passes[*row])
                && (call.params.null_treatment.is_none() || case.values[*row].is_some())
        };
        let values = |row| case.frame(row).filter(counts).map(|it| case.values[it]).collect();
        let expected = (0..case.keys.len()).map(|row| model(values(row))).collect_vec();
        assert_eq!(case.run(call.clone())?, expected, "{} over {case:?}", call.fun);
    }
    Ok(())
}

#[test]
fn aggregates_agree_with_the_model() -> Result<()> {
    for filter in [None, Some(Box::new(col("p")))] {
        let call = |function| {
            let mut call = WindowFunction::new(AggregateUDF(function), vec![col("v")]);
            call.params.filter.clone_from(&filter);
            call
        };
        let folded = |step: fn(i64, i64) -> i64| {
            move |values: Vec<Option<i64>>| vec![values.into_iter().flatten().reduce(step)]
        };
        check(&call(sum_udaf()), folded(|a, b| a + b))?;
        check(&call(min_udaf()), folded(i64::min))?;
        check(&call(bit_xor_udaf()), folded(|a, b| a ^ b))?;
        check(&call(count_udaf()), |it| vec![Some(it.iter().flatten().count() as i64)])?;
        check(&call(array_agg_udaf()), |it| it)?;
        let mut distinct = call(sum_udaf());
        distinct.params.distinct = true;
        check(&distinct, |it| vec![it.into_iter().flatten().unique().reduce(|a, b| a + b)])?;
    }
    Ok(())
}

#[test]
fn values_agree_with_the_model() -> Result<()> {
    for null_treatment in [None, Some(NullTreatment::IgnoreNulls)] {
        let call = |function, arguments| {
            let mut call = WindowFunction::new(WindowUDF(function), arguments);
            call.params.null_treatment = null_treatment;
            call
        };
        check(&call(first_value_udwf(), vec![col("v")]), |it| vec![it.first().and_then(|it| *it)])?;
        check(&call(last_value_udwf(), vec![col("v")]), |it| vec![it.last().and_then(|it| *it)])?;
        let third = call(nth_value_udwf(), vec![col("v"), lit(3_i64)]);
        check(&third, |it| vec![it.get(2).and_then(|it| *it)])?;
    }
    Ok(())
}

#[test]
fn shifts_agree_with_the_model() -> Result<()> {
    for (seed, case) in (0..200).map(|seed| (seed, Case::new(seed))) {
        let (is_lag, ignores_nulls, offset) = (seed % 2 == 0, seed % 3 == 0, seed as usize % 5 + 1);
        let function = if is_lag { lag_udwf() } else { lead_udwf() };
        let arguments = vec![col("v"), lit(offset as i64), lit(99_i64)];
        let mut call = WindowFunction::new(WindowUDF(function), arguments);
        call.params.null_treatment = ignores_nulls.then_some(NullTreatment::IgnoreNulls);
        let shifted = |row: usize| {
            let (before, after) = (case.values[..row].iter().rev(), &case.values[row + 1..]);
            let others = if is_lag { before.collect_vec() } else { after.iter().collect() };
            let mut others = others.into_iter().filter(|it| it.is_some() || !ignores_nulls);
            vec![others.nth(offset - 1).map_or(Some(99), |it| *it)]
        };
        let expected = (0..case.keys.len()).map(shifted).collect_vec();
        assert_eq!(case.run(call)?, expected, "{seed}: {case:?}");
    }
    Ok(())
}

#[test]
fn a_function_without_a_frame_excludes_nothing() -> Result<()> {
    let rank = WindowFunction::new(WindowUDF(rank_udwf()), Vec::new());
    assert_eq!(excluding(rank.clone(), Exclusion::Group)?, rank.into());
    Ok(())
}

#[test]
fn a_worker_finds_an_excluding_call_by_name() -> Result<()> {
    let worker = crate::register(SessionStateBuilder::new_with_default_features()).build();
    let aggregates = worker.aggregate_functions().values().filter(|it| it.name().starts_with("m"));
    let functions = aggregates.cloned().map(AggregateUDF).chain([WindowUDF(first_value_udwf())]);
    for function in functions {
        let marked = excluding(WindowFunction::new(function, vec![lit(1.5)]), Exclusion::Ties)?;
        let call = window_call(executable(window_call(marked), &DFSchema::empty())?);
        assert_eq!(WindowUDF(worker.udwf(call.fun.name())?), call.fun);
    }
    Ok(())
}

/// Reading every frame would take minutes.
#[test]
fn excluding_from_a_whole_partition_takes_linear_time() -> Result<()> {
    let rows = 5_000;
    let case = Case {
        keys: (0..rows).map(Some).collect(),
        values: (0..rows).map(Some).collect(),
        passes: (0..rows).map(|_| true).collect(),
        is_descending: false,
        nulls_first: false,
        units: Rows,
        start: None,
        end: None,
        exclusion: Some(Exclusion::CurrentRow),
        page_rows: 700,
    };
    let sums = case.run(WindowFunction::new(AggregateUDF(sum_udaf()), vec![col("v")]))?;
    assert!(sums.into_iter().eq((0..rows).map(|it| vec![Some(rows * (rows - 1) / 2 - it)])));
    Ok(())
}
