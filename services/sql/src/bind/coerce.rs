//! Adds the implicit casts that an operator's operands need.
//!
//! DataFusion's coercion rules say which types an operator or a function takes. Where PostgreSQL
//! would choose a different common type, [`Binder::unify`] applies that choice first.

use std::mem::take;
use std::sync::Arc;

use datafusion::arrow::compute::can_cast_types;
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion, TreeNodeRewriter};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::binary::type_union_coercion;
use datafusion::logical_expr::{Cast, Expr, Operator, cast, ident, lit};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;
use itertools::Itertools;
use tributary_functions::element_type;
use tributary_functions::text_type::{self, erased, has_text_type};
use tributary_functions::time::has_own_cast;
use tributary_ir::{evaluate, param};

use super::Binder;
use super::function::no_such_function;
use super::infinity::stand_in;
use super::lineage::WRITTEN;
use super::literal::number;
use super::time::is_time;
use super::types::{INTERVAL, is_span, type_name};
use crate::{Error, Result, SqlState};

/// Whether the expression is a quoted literal or an untyped parameter, typed by its context.
pub(super) fn is_untyped(expr: &Expr) -> bool {
    quoted(expr).is_some() || is_open(expr)
}

pub(super) fn quoted(expr: &Expr) -> Option<&str> {
    let Expr::Literal(ScalarValue::Utf8(Some(text)), _) = expr else { return None };
    Some(text)
}

pub(super) fn is_open(expr: &Expr) -> bool {
    matches!(expr, Expr::Placeholder(it) if it.field.is_none())
}

pub(super) fn is_comparison(op: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom)
}

/// The groups of operands that must be coerced to a common type.
pub(super) fn peers(expr: &mut Expr) -> Vec<Vec<&mut Expr>> {
    match expr {
        Expr::BinaryExpr(it) if !it.op.is_logic_operator() => {
            vec![vec![&mut it.left, &mut it.right]]
        }
        Expr::Like(it) => vec![vec![&mut it.expr, &mut it.pattern]],
        Expr::Between(it) => vec![vec![&mut it.expr, &mut it.low, &mut it.high]],
        Expr::InList(it) => vec![std::iter::once(it.expr.as_mut()).chain(&mut it.list).collect()],
        Expr::Case(case) => {
            let branches = case.when_then_expr.iter_mut().map(|(a, b)| (a.as_mut(), b.as_mut()));
            let (mut tested, mut results): (Vec<_>, Vec<_>) = branches.unzip();
            tested.extend(case.expr.as_deref_mut());
            results.extend(case.else_expr.as_deref_mut());
            vec![tested, results]
        }
        Expr::ScalarFunction(call)
            if matches!(
                call.name(),
                "coalesce" | "nullif" | "nvl" | "greatest" | "least" | "make_array"
            ) =>
        {
            vec![call.args.iter_mut().collect()]
        }
        _ => Vec::new(),
    }
}

/// When a quoted literal takes the type of the other operands.
#[derive(Clone, Copy, PartialEq)]
enum Adapts {
    Always,
    ToNumbers,
    Never,
}

impl Binder<'_, '_> {
    /// Adds the casts that the bound operands of one operator or call need.
    pub(super) fn typed(&mut self, expr: Expr) -> Result<Expr> {
        let is_plain = expr.apply_children(|operand| {
            let is_plain = !has_text_type(&self.context.attributes.type_of(operand)?);
            Ok(if is_plain { TreeNodeRecursion::Continue } else { TreeNodeRecursion::Stop })
        })?;
        match is_plain {
            TreeNodeRecursion::Stop => self.with_text_types(expr),
            _ => self.coerced(expr),
        }
    }

    pub(super) fn coerced(&mut self, mut expr: Expr) -> Result<Expr> {
        let adapts = match &expr {
            Expr::BinaryExpr(it) if it.op.is_numerical_operators() => Adapts::ToNumbers,
            Expr::BinaryExpr(it) if !is_comparison(it.op) => Adapts::Never,
            Expr::Like(_) => Adapts::Never,
            _ => Adapts::Always,
        };
        self.narrow_to_real(&mut expr)?;
        for mut operands in peers(&mut expr) {
            if adapts == Adapts::Always {
                self.read_beside_alias(&mut operands)?;
            }
            self.unify(operands, adapts)?;
        }
        self.widen_compared(&mut expr)?;
        // DataFusion walks a whole operand to find its type, so operands are replaced by dummy
        // columns.
        let (mut operands, mut types, mut fields) = (Vec::new(), Vec::new(), Vec::new());
        let skeleton = expr.map_children(|operand| {
            let data_type = self.context.attributes.type_of(&operand)?;
            types.push(data_type.clone());
            if matches!(operand, Expr::Literal(..)) {
                return Ok(Transformed::no(operand));
            }
            let name = operands.len().to_string();
            fields.push(Field::new(&name, data_type, true));
            operands.push(operand);
            Ok(Transformed::yes(ident(name)))
        })?;
        let (schema, mismatch) =
            (DFSchema::try_from(Schema::new(fields))?, Mismatch::of(&skeleton.data));
        let coerced = TypeCoercionRewriter::new(&schema)
            .f_up(skeleton.data)
            .map_err(|_| mismatch.error(&types))?;
        // A function validates its constant arguments only when it is asked for its return type.
        datafusion::logical_expr::ExprSchemable::get_type(&coerced.data, &schema)?;

        let mut failure = None;
        let whole = coerced.data.transform_up(|part| {
            Ok(Transformed::yes(match part {
                Expr::Cast(it) if quoted(&it.expr).is_some() => {
                    let value = self.cast(*it.expr, it.field.data_type());
                    value.unwrap_or_else(|error| {
                        failure = Some(error);
                        Expr::default()
                    })
                }
                other => other,
            }))
        })?;
        let whole = whole.data.transform_up(|part| {
            let operand =
                part.try_as_col().and_then(|it| operands.get_mut(it.name.parse::<usize>().ok()?));
            Ok(operand.map(take).map_or(Transformed::no(part), Transformed::yes))
        })?;
        self.note_parameter_casts(&whole.data)?;
        failure.map_or(Ok(whole.data), Err)
    }

    /// Casts operands towards a common type, where DataFusion's choice would differ from
    /// PostgreSQL's:
    ///
    /// - Quoted text and a parameter take the type of the other operands. Text that does not parse
    ///   as that type stays text.
    /// - A decimal beside a float becomes a float. The reverse would fail on NaN and large values.
    /// - A date or `now()` beside a stored timestamp uses microseconds, which reach the year 9999.
    fn unify(&mut self, operands: Vec<&mut Expr>, adapts: Adapts) -> Result<()> {
        let types: Vec<_> = operands.iter().map(|it| self.type_of(it)).try_collect()?;
        if types.iter().all_equal() {
            return Ok(());
        }
        let typed =
            || operands.iter().zip(&types).filter(|(it, of)| !is_untyped(it) && !of.is_null());
        let is_nanos = |it: &DataType| matches!(it, DataType::Timestamp(TimeUnit::Nanosecond, _));
        let keeps_nanos = typed()
            .any(|(it, of)| is_nanos(of) && !self.context.lineage.has_whole_micros(it))
            || types.iter().all(|it| {
                is_nanos(it)
                    || !matches!(it, DataType::Timestamp(..) | DataType::Date32 | DataType::Utf8)
            });
        let in_micros = |of: &DataType| match of {
            DataType::Timestamp(_, zone) => {
                Some(DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))
            }
            _ => None,
        };
        let timestamp = types.iter().find_map(in_micros);
        let has_float = types.iter().any(DataType::is_floating);
        let has_flag = typed().any(|(it, of)| of.is_integer() && self.context.lineage.is_flag(it));
        let is_compared = adapts == Adapts::Always;
        let of_untyped =
            match typed().map(|it| it.1.clone()).reduce(|a, b| wider(&a, &b).unwrap_or(a)) {
                Some(DataType::Timestamp(..)) if !keeps_nanos => timestamp.clone(),
                Some(DataType::Duration(_)) => Some(INTERVAL),
                Some(DataType::Dictionary(_, values)) => Some(*values),
                Some(ref list) if let Some(element) = element_type(list) => {
                    Some(DataType::new_list(element.clone(), true))
                }
                other => other,
            };
        let is_beside_int = of_untyped == Some(DataType::Int64)
            && typed().all(|it| matches!(self.type_beside(it.0), Ok(DataType::Int32)));
        for (operand, of) in operands.into_iter().zip(&types) {
            let to = match of {
                _ if is_open(operand) && is_beside_int => Some(DataType::Int32),
                _ if is_open(operand) => {
                    of_untyped.clone().or(types.iter().find(|it| it.is_string()).cloned())
                }
                _ if let Some(text) = quoted(operand) => {
                    let fits = |to: &&DataType| {
                        is_compared || (adapts == Adapts::ToNumbers && to.is_numeric())
                    };
                    if let Some(value) =
                        of_untyped.as_ref().filter(fits).and_then(|to| self.read_as(text, to))
                    {
                        *operand = lit(value);
                    }
                    None
                }
                DataType::Date32 => timestamp.clone(),
                // In a bitwise operation.
                DataType::UInt64
                    if adapts == Adapts::Never
                        && types.iter().any(DataType::is_signed_integer)
                        && self.context.lineage.is_rank(operand) =>
                {
                    Some(DataType::Int64)
                }
                DataType::Boolean if is_compared && has_flag => Some(DataType::Int16),
                _ if is_compared && is_time(of) && types.iter().any(is_span) => Some(INTERVAL),
                _ if is_nanos(of) && !keeps_nanos => in_micros(of),
                DataType::Float32
                    if adapts == Adapts::ToNumbers && types.iter().any(DataType::is_integer) =>
                {
                    Some(DataType::Float64)
                }
                _ if of.is_decimal() && has_float => Some(DataType::Float64),
                _ => None,
            };
            if let Some(to) = to {
                *operand = self.cast(take(operand), &to)?;
            }
        }
        Ok(())
    }

    /// Parses quoted text as a value comparable with the type `to`. A decimal keeps its full scale.
    pub(crate) fn read_as(&self, text: &str, to: &DataType) -> Option<ScalarValue> {
        match to {
            _ if to.is_string() => None,
            _ if to.is_decimal() => number(text.trim()),
            _ if to.is_unsigned_integer() && text.trim_start().starts_with('-') => {
                self.parsed(text, &DataType::Int64).ok()
            }
            _ => self.parsed(text, to).ok(),
        }
    }

    pub(super) fn parsed(&self, text: &str, to: &DataType) -> Result<ScalarValue> {
        let text = if to.is_numeric() { text.trim() } else { stand_in(text, to).unwrap_or(text) };
        let conversion = match has_text_type(to) {
            true => self.text_type_cast(lit(text), &DataType::Utf8, to)?,
            false => self.context.time_zone.cast(lit(text), &DataType::Utf8, to)?,
        };
        evaluate(&conversion, self.context.session.config_options()).map_err(|cause| {
            let Error { state, message, .. } = cause.into();
            let why = if state == SqlState::InvalidTextRepresentation {
                String::new()
            } else {
                format!(": {message}")
            };
            let message = format!("invalid input for type {}: {text:?}{why}", type_name(to));
            Error::new(SqlState::InvalidTextRepresentation, message)
        })
    }

    /// Casts the expression. Quoted text is parsed at once, so that invalid text fails while
    /// binding.
    pub(super) fn cast(&mut self, expr: Expr, to: &DataType) -> Result<Expr> {
        if let Some(at) = param::position(&expr).filter(|_| is_open(&expr) && !to.is_null()) {
            self.note_parameter(at, to);
            return self.cast(param::new(at, Some(erased(to))), to);
        }
        match (self.type_of(&expr)?, quoted(&expr)) {
            (from, _) if from == *to => Ok(expr),
            (_, Some(text)) if has_text_type(to) => self.parsed(text, to).map(lit),
            (from, _) if has_text_type(&from) || has_text_type(to) => {
                // A plain parameter can be sent to a source, but a call that parses the parameter
                // cannot.
                if let Some(at) = param::position(&expr).filter(|_| from == erased(to)) {
                    self.context.printed_parameters.push((at, to.clone()));
                    return Ok(text_type::typed(expr, to)?);
                }
                self.context.is_momentary |= param::position(&expr).is_some();
                self.text_type_cast(expr, &from, to)
            }
            (from, _) if !can_cast_types(&from, to) && !is_read_or_printed(&from, to) => {
                Err(no_such_cast(&from, to))
            }
            (_, Some(text)) => self.parsed(text, to).map(lit),
            _ => Ok(cast(expr, to.clone())),
        }
    }

    fn text_type_cast(&self, value: Expr, from: &DataType, to: &DataType) -> Result<Expr> {
        if let Some(cast) = self.cast_in_zone(&value, from, to)? {
            return Ok(cast);
        }
        text_type::cast(value, from, to)?.ok_or_else(|| no_such_cast(from, to))
    }

    /// An explicit cast. Unlike an implicit one, `'1'::text` fixes the literal's type for good.
    pub(super) fn written_cast(&mut self, expr: Expr, to: &DataType) -> Result<Expr> {
        let to = &self.with_dimensions_of(&expr, to)?;
        let expr = self.before_cast(expr, to)?;
        match (self.type_of(&expr)?, to) {
            (DataType::Utf8, DataType::Utf8) if quoted(&expr).is_some() => {
                Ok(cast(expr, DataType::Utf8))
            }
            _ if to.is_numeric() => self.number_cast(expr, to),
            // A number of seconds.
            (DataType::Int64, DataType::Timestamp(TimeUnit::Nanosecond, zone)) => Ok(cast(
                cast(expr, DataType::Timestamp(TimeUnit::Second, zone.clone())),
                to.clone(),
            )),
            _ if self.context.lineage.is_extracted(&expr)
                || self.context.lineage.is_rank(&expr) =>
            {
                let field = Arc::new(Field::new(WRITTEN, to.clone(), true));
                Ok(Expr::Cast(Cast::new_from_field(Box::new(expr), field)))
            }
            _ => self.cast(expr, to),
        }
    }

    /// The type of a column that holds all of these values.
    pub(super) fn common_type(&self, values: &[Expr], clause: &str) -> Result<DataType> {
        let widen = |common: DataType, other: DataType| {
            wider(&common, &other).ok_or_else(|| {
                let (a, b) = (type_name(&common), type_name(&other));
                Error::new(
                    SqlState::DatatypeMismatch,
                    format!("{clause} types {a} and {b} cannot be matched"),
                )
            })
        };
        let mut common = DataType::Null;
        for value in values.iter().filter(|it| !is_untyped(it)) {
            common = widen(common, self.type_of(value)?)?;
        }
        // As in [`Self::unify`], `now()` must not force nanoseconds, which cannot reach the year
        // 9999.
        if let DataType::Timestamp(unit @ TimeUnit::Nanosecond, _) = &mut common {
            let is_nanos = |it: &&Expr| {
                matches!(self.type_of(it), Ok(DataType::Timestamp(TimeUnit::Nanosecond, _)))
            };
            let (nanos, others): (Vec<_>, Vec<_>) = values.iter().partition(is_nanos);
            if nanos.iter().all(|it| self.context.lineage.has_whole_micros(it))
                && others.iter().any(|it| self.type_of(it).is_ok_and(|it| !it.is_null()))
            {
                *unit = TimeUnit::Microsecond;
            }
        }
        let typed = common.clone();
        for text in values.iter().filter_map(quoted) {
            let value = (!typed.is_null()).then(|| self.read_as(text, &typed)).flatten();
            common = widen(common, value.map_or(DataType::Utf8, |it| it.data_type()))?;
        }
        Ok(common)
    }
}

fn no_such_cast(from: &DataType, to: &DataType) -> Error {
    let message = format!("cannot cast type {} to {}", type_name(from), type_name(to));
    Error::new(SqlState::CannotCoerce, message)
}

fn wider(a: &DataType, b: &DataType) -> Option<DataType> {
    match (a, b) {
        (same, other) | (other @ DataType::Null, same) if same == other || other.is_null() => {
            Some(same.clone())
        }
        _ if has_text_type(a) || has_text_type(b) => {
            super::text_type::common(a, b).or_else(|| wider(&erased(a), &erased(b)))
        }
        (DataType::Date32, DataType::Timestamp(_, zone))
        | (DataType::Timestamp(_, zone), DataType::Date32) => {
            Some(DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))
        }
        (float, other) | (other, float) if float.is_floating() && other.is_decimal() => {
            Some(if *float == DataType::Float32 { DataType::Float32 } else { DataType::Float64 })
        }
        _ => type_union_coercion(a, b),
    }
}

/// Whether we implement a cast that Arrow may lack, such as one between text and an array.
fn is_read_or_printed(from: &DataType, to: &DataType) -> bool {
    (from.is_string() && element_type(to).is_some())
        || (to.is_string() && element_type(from).is_some())
        || (matches!(from, DataType::Duration(_)) && *to == INTERVAL)
        || has_own_cast(from, to)
}

/// The error to report if an expression's operand types do not match.
enum Mismatch {
    Operator(String),
    Function(String),
    Clause(&'static str),
}

impl Mismatch {
    fn of(expr: &Expr) -> Self {
        match expr {
            Expr::BinaryExpr(it) => Self::Operator(it.op.to_string()),
            Expr::Like(_) => Self::Operator("LIKE".to_owned()),
            Expr::Negative(_) => Self::Function("-".to_owned()),
            Expr::ScalarFunction(call) => Self::Function(call.name().to_owned()),
            Expr::AggregateFunction(call) => Self::Function(call.func.name().to_owned()),
            Expr::WindowFunction(call) => Self::Function(call.fun.name().to_owned()),
            Expr::Between(_) => Self::Clause("BETWEEN"),
            Expr::InList(_) => Self::Clause("IN"),
            _ => Self::Clause("CASE"),
        }
    }

    fn error(self, types: &[DataType]) -> Error {
        let mut names = types.iter().map(type_name);
        match self {
            Self::Function(name) => no_such_function(&name, types),
            Self::Operator(sign) => {
                let message = format!(
                    "operator does not exist: {}; add a cast",
                    names.join(&format!(" {sign} "))
                );
                Error::new(SqlState::UndefinedFunction, message)
            }
            Self::Clause(clause) => {
                let message =
                    format!("{clause} cannot match the types {}", names.unique().join(", "));
                Error::new(SqlState::DatatypeMismatch, message)
            }
        }
    }
}
