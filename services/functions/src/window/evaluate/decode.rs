//! Reads a call back from the physical expression that DataFusion made of it.

use std::sync::Arc;

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, ScalarValue, internal_datafusion_err, internal_err};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr as logical;
use datafusion::logical_expr::WindowFunctionDefinition::{AggregateUDF, WindowUDF};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::window::{
    PlainAggregateWindowExpr, SlidingAggregateWindowExpr, StandardWindowExpr, WindowExpr,
};
use datafusion::physical_plan::windows::WindowUDFExpr;
use itertools::Itertools;

use super::aggregate::Aggregation;
use super::call::{Definition, Function, Integers, integers};
use super::frame::Frames;
use super::pick::{self, Picking};
use super::rank::{self, Ranking};
use super::sliding::Aggregate;
use crate::aggregate::builder;
use crate::window::aggregate::Windowed;
use crate::window::framed::Framed;
use crate::window::navigation::Navigation;
use crate::window::settings::Settings;
use crate::window::varying::Varying;

type Expr = Arc<dyn PhysicalExpr>;

pub(super) fn decode(
    call: &dyn WindowExpr,
    input: &Schema,
    memory: &MemoryReservation,
) -> Result<Definition> {
    let bounds = call.get_window_frame().as_ref().clone();
    let settings = Settings { bounds, exclusion: None, is_distinct: false, ignores_nulls: false };
    let decoder = Decoder { call, input, memory, settings, operands: Vec::new() };
    let any = call.as_any();
    let plain = any.downcast_ref().map(PlainAggregateWindowExpr::get_aggregate_expr);
    let sliding = any.downcast_ref().map(SlidingAggregateWindowExpr::get_aggregate_expr);
    let standard = any.downcast_ref().map(StandardWindowExpr::get_standard_func_expr);
    match (plain.or(sliding), standard.and_then(|it| it.as_any().downcast_ref::<WindowUDFExpr>())) {
        (Some(aggregate), _) => decoder.of_aggregate(aggregate),
        (_, Some(function)) => decoder.of_function(function.fun(), function.args()),
        _ => internal_err!("{} is not a known kind of window call", call.name()),
    }
}

struct Decoder<'a> {
    call: &'a dyn WindowExpr,
    input: &'a Schema,
    memory: &'a MemoryReservation,
    settings: Settings,
    operands: Vec<Expr>,
}

impl Decoder<'_> {
    fn of_aggregate(mut self, call: &AggregateFunctionExpr) -> Result<Definition> {
        (self.settings.is_distinct, self.settings.ignores_nulls) =
            (call.is_distinct(), call.ignore_nulls());
        let arguments = call.expressions();
        match (call.fun().inner().downcast_ref::<Windowed>(), arguments.as_slice()) {
            (Some(windowed), [own @ .., filter]) => self.aggregate(&windowed.function, own, filter),
            _ => {
                let aggregate =
                    Aggregate { call: call.clone(), arity: arguments.len(), has_filter: false };
                self.operands = arguments;
                self.aggregation(aggregate)
            }
        }
    }

    fn of_function(
        mut self,
        function: &logical::WindowUDF,
        arguments: &[Expr],
    ) -> Result<Definition> {
        let inner = function.inner();
        if let Some(Framed { function, .. }) = inner.downcast_ref() {
            let malformed = || internal_datafusion_err!("the arguments do not describe a frame");
            let (constants, rest) =
                arguments.split_at_checked(Settings::COUNT).ok_or_else(malformed)?;
            let constants = constants.iter().map_while(constant).collect_vec();
            self.settings = Settings::decode(&constants).ok_or_else(malformed)?;
            let (filter, arguments) = rest.split_first().ok_or_else(malformed)?;
            return match function {
                AggregateUDF(function) => self.aggregate(function, arguments, filter),
                WindowUDF(function) => self.named(function.name(), arguments),
            };
        }
        let (name, ignores_nulls) = match (inner.downcast_ref(), inner.downcast_ref()) {
            (Some(Navigation { function, ignores_nulls, .. }), _) => {
                (function.name(), *ignores_nulls)
            }
            (_, Some(Varying { function, ignores_nulls, .. })) => (*function, *ignores_nulls),
            _ => (function.name(), false),
        };
        self.settings.ignores_nulls = ignores_nulls;
        self.named(name, arguments)
    }

    fn aggregate(
        mut self,
        function: &Arc<logical::AggregateUDF>,
        arguments: &[Expr],
        filter: &Expr,
    ) -> Result<Definition> {
        let fields: Vec<_> =
            arguments.iter().map(|it| it.return_field(self.input)).try_collect()?;
        let call = builder(function, arguments, &fields)?
            .with_distinct(self.settings.is_distinct)
            .with_ignore_nulls(self.settings.ignores_nulls)
            .build()?;
        let has_filter = constant(filter) != Some(&true.into());
        self.operands = arguments.iter().chain(has_filter.then_some(filter)).cloned().collect();
        self.aggregation(Aggregate { call, arity: arguments.len(), has_filter })
    }

    fn aggregation(mut self, aggregate: Aggregate) -> Result<Definition> {
        let aggregation = Aggregation::new(aggregate, self.frames()?, self.memory)?;
        self.finish(aggregation, 0)
    }

    fn named(mut self, name: &str, arguments: &[Expr]) -> Result<Definition> {
        let kind = match (name, arguments) {
            ("row_number", _) => rank::Kind::RowNumber,
            ("rank", _) => rank::Kind::Rank,
            ("dense_rank", _) => rank::Kind::DenseRank,
            ("percent_rank", _) => rank::Kind::PercentRank,
            ("cume_dist", _) => rank::Kind::CumeDist,
            ("ntile", [count]) => rank::Kind::Ntile(self.integers(count)?, None),
            (_, [value, rest @ ..]) => return self.picking(name, value, rest),
            _ => return internal_err!("there is no window function {name}"),
        };
        self.finish(Ranking::new(kind), 0)
    }

    fn picking(mut self, name: &str, value: &Expr, rest: &[Expr]) -> Result<Definition> {
        self.operands = [value].into_iter().chain(rest.get(1)).cloned().collect();
        let values = self.operands.len();
        let number = match rest.first() {
            Some(number) => self.integers(number)?,
            None => Integers::Constant(Some(if name == "last_value" { -1 } else { 1 })),
        };
        let kind = match name {
            "lag" | "lead" => {
                let direction = if name == "lag" { -1 } else { 1 };
                pick::Kind::Shift { direction, offsets: number, has_default: values > 1 }
            }
            "first_value" | "last_value" | "nth_value" => {
                pick::Kind::Nth { frames: self.frames()?.into(), positions: number }
            }
            _ => return internal_err!("there is no window function {name}"),
        };
        let picking = Picking::new(kind, self.call.field()?.data_type().clone());
        self.finish(picking, values)
    }

    fn integers(&mut self, argument: &Expr) -> Result<Integers> {
        if let Some(value) = constant(argument) {
            let value = integers(&value.to_array()?)?;
            return Ok(Integers::Constant(value.is_valid(0).then(|| value.value(0))));
        }
        self.operands.push(Arc::clone(argument));
        Ok(Integers::varying(self.operands.len() - 1))
    }

    /// Comes after all other operands have been added.
    fn frames(&mut self) -> Result<Frames> {
        let order = self.call.order_by();
        let frames = Frames::new(&self.settings.bounds, self.settings.exclusion, order)?;
        self.operands
            .extend(order.iter().filter(|_| frames.reads_key()).map(|it| Arc::clone(&it.expr)));
        Ok(frames)
    }

    fn finish(self, function: impl Function + 'static, values: usize) -> Result<Definition> {
        Ok(Definition {
            function: Box::new(function),
            operands: self.operands,
            values,
            ignores_nulls: values > 0 && self.settings.ignores_nulls,
            data_type: self.call.field()?.data_type().clone(),
        })
    }
}

fn constant(argument: &Expr) -> Option<&ScalarValue> {
    argument.downcast_ref::<Literal>().map(Literal::value)
}
