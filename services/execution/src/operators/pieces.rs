//! Cuts a deep expression into shallow pieces that DataFusion cannot look into.
//!
//! DataFusion's planner takes cubic time in an expression's depth, and doubles with each nested
//! `CASE`. It also computes the operand of `BETWEEN` twice, and has no `coalesce` but a `CASE` that
//! does the same. A piece is a function of the columns that it reads. It runs only for the rows that
//! reach it, so `CASE` still guards it. A plan cannot be sent to workers with a piece in it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, internal_err};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::expr::Between;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Case, ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
    ident,
};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use itertools::Itertools;
use tributary_ir::{TOTAL_PIECE, can_fail, is_same, type_of};

use super::checked::checked_shallow;
use super::guarded::{connective, has_connective};

/// An expression within this is left whole.
const MAX_WHOLE: Depth = Depth { operators: 40, choices: 8 };
const MAX_PIECE: Depth = Depth { operators: 8, choices: 2 };
/// The column that holds the value which a piece reads twice.
const HELD: &str = "#held";

#[derive(Clone, Copy, Default)]
struct Depth {
    operators: usize,
    /// The operators that double DataFusion's work.
    choices: usize,
}

impl Depth {
    fn of(expr: &Expr) -> Self {
        let mut deepest = Self::default();
        let _never_fails = expr.apply_children(|operand| {
            let Self { operators, choices } = Self::of(operand);
            deepest.operators =
                deepest.operators.max(operators - usize::from(chains(expr, operand)));
            deepest.choices = deepest.choices.max(choices);
            Ok(TreeNodeRecursion::Continue)
        });
        let choices = match expr {
            Expr::Case(_) => 1,
            // These repeat an operand that the optimizer found too large to repeat.
            Expr::Between(_) => 3,
            Expr::ScalarFunction(call) if call.name() == "coalesce" => 3,
            _ => 0,
        };
        Self { operators: deepest.operators + 1, choices: deepest.choices + choices }
    }

    fn exceeds(self, limit: Self) -> bool {
        self.operators > limit.operators || self.choices > limit.choices
    }
}

/// Whether both are part of one `AND` or `OR`, whose operands must stay together to be guarded.
fn chains(expr: &Expr, operand: &Expr) -> bool {
    connective(expr).is_some_and(|op| connective(operand) == Some(op))
}

/// An equivalent expression that is not deep, and has no `coalesce`.
pub(crate) fn shallow(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    if Depth::of(&expr).exceeds(MAX_WHOLE) {
        return cut(expr, schema);
    }
    let spelled = expr.transform_up(|part| match part {
        Expr::ScalarFunction(mut call) if call.name() == "coalesce" => {
            let last = call.args.pop().unwrap_or_default();
            Ok(Transformed::yes(first_of(call.args, last)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(spelled?.data)
}

fn first_of(values: Vec<Expr>, otherwise: Expr) -> Expr {
    let branches = values.into_iter().map(|it| (Box::new(it.clone().is_not_null()), Box::new(it)));
    Expr::Case(Case::new(None, branches.collect(), Some(Box::new(otherwise))))
}

fn cut(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let op = connective(&expr);
    let operand = |operand: Expr| {
        let is_chained = op.is_some() && connective(&operand) == op;
        let operand = cut(operand, schema)?;
        let is_deep = !is_chained && Depth::of(&operand).exceeds(MAX_PIECE);
        Ok(Transformed::yes(if is_deep { piece(operand, None, schema)? } else { operand }))
    };
    match expr.map_children(operand)?.data {
        Expr::ScalarFunction(call) if call.name() == "coalesce" => {
            let mut values = call.args.into_iter().rev();
            let last = values.next().unwrap_or_default();
            values.try_fold(last, |later, value| {
                piece(first_of(vec![ident(HELD)], later), Some(value), schema)
            })
        }
        Expr::Between(Between { expr, negated, low, high }) => {
            let test = Between { expr: Box::new(ident(HELD)), negated, low, high };
            piece(Expr::Between(test), Some(*expr), schema)
        }
        other => Ok(other),
    }
}

/// A call that computes `body`, in which the column [`HELD`] has the value of `held`.
fn piece(body: Expr, held: Option<Expr>, schema: &DFSchema) -> Result<Expr> {
    let read = body.column_refs().into_iter().map(|it| it.name.clone());
    let read = read.filter(|it| it != HELD).sorted().map(|name| (ident(&name), name));
    let arguments = read.chain(held.map(|it| (it, HELD.to_owned()))).collect_vec();
    let field =
        |(value, name): &(Expr, String)| Ok(Field::new(name, type_of(value, schema)?, true));
    let fields = arguments.iter().map(field).collect::<Result<Vec<_>>>()?;
    let schema = DFSchema::try_from(Schema::new(fields))?;
    let volatility = if body.is_volatile() { Volatility::Volatile } else { Volatility::Immutable };
    let mut hasher = DefaultHasher::new();
    body.hash(&mut hasher);
    let piece = Piece {
        name: if can_fail(&body, &schema) { "deep_expression" } else { TOTAL_PIECE },
        signature: match arguments.len() {
            0 => Signature::nullary(volatility),
            count => Signature::any(count, volatility),
        },
        returns: type_of(&body, &schema)?,
        has_connective: has_connective(&body),
        hash: hasher.finish(),
        body: checked_shallow(body, &schema)?,
        schema,
        compiled: OnceLock::new(),
    };
    Ok(ScalarUDF::from(piece).call(arguments.into_iter().map(|it| it.0).collect()))
}

/// Whether this is a piece with an `AND` or an `OR` inside.
pub(super) fn hides_connective(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call)
        if call.func.inner().downcast_ref::<Piece>().is_some_and(|it| it.has_connective))
}

#[derive(Debug)]
struct Piece {
    name: &'static str,
    signature: Signature,
    returns: DataType,
    has_connective: bool,
    /// Kept, since hashing the body would walk every piece within it.
    hash: u64,
    body: Expr,
    /// A column for each argument.
    schema: DFSchema,
    compiled: OnceLock<Arc<dyn PhysicalExpr>>,
}

impl PartialEq for Piece {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || (self.hash == other.hash && is_same(&self.body, &other.body))
    }
}

impl Eq for Piece {}

impl Hash for Piece {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.hash.hash(state);
    }
}

impl ScalarUDFImpl for Piece {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if call.args.len() != self.schema.fields().len() {
            return internal_err!("a piece of an expression has lost an argument");
        }
        let body = match self.compiled.get() {
            Some(body) => body,
            None => {
                let mut properties = ExecutionProps::new();
                properties.config_options = Some(call.config_options);
                let context = PhysicalPlanningContext::default();
                let body = create_physical_expr(&self.body, &self.schema, &properties, &context)?;
                self.compiled.get_or_init(|| body)
            }
        };
        let rows = call.number_rows;
        let columns = call.args.into_iter().map(|it| it.into_array(rows)).try_collect()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let (schema, options) = (self.schema.inner(), options.with_match_field_names(false));
        body.evaluate(&RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
    }
}
