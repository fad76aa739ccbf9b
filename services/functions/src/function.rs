//! A scalar function, declared as a table of overloads.
//!
//! ```text
//! Function::new("quote_ident").overload(&[TEXT], Utf8, quote_ident)
//! Function::replacing(math::ceil()).alias("ceiling").overload(&[DECIMAL], Returns::Of(whole), ceil)
//! ```
//!
//! A call goes to the first overload that accepts its arguments. If none does, it goes to the
//! DataFusion function that is being replaced, or else is rejected.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err};
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::preimage::PreimageResult;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::sort_properties::{ExprProperties, SortProperties};
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use itertools::Itertools;

use crate::call::Call;
use crate::limits::{invoke, meter, rows_to_compute};
use crate::parameter::Parameter;
use crate::text_type::relabelled;

/// Computes one value for each row. The result is cast to the overload's type if it differs.
pub(crate) type Kernel = fn(&Call) -> Result<ArrayRef>;

/// Reconciles the types that the parameters chose, or returns `None` if they are incompatible.
pub(crate) type Unifier = fn(Vec<DataType>) -> Option<Vec<DataType>>;

/// Gives an expression to compute in place of a call, if there is a better one.
pub(crate) type Simplifier = fn(&[Expr]) -> Result<Option<Expr>>;

#[derive(Clone, Debug)]
pub(crate) enum Returns {
    Type(DataType),
    /// Computed from the types that the arguments are cast to.
    Of(fn(&[DataType]) -> DataType),
    /// Computed from the arguments that are literals.
    OfConstants(fn(&[Option<&ScalarValue>]) -> Result<DataType>),
    /// Whatever the replaced function returns for these arguments.
    AsReplaced,
}

impl From<DataType> for Returns {
    fn from(data_type: DataType) -> Self {
        Self::Type(data_type)
    }
}

#[derive(Debug)]
struct Overload {
    parameters: Vec<Parameter>,
    /// Takes any number of further arguments.
    rest: Option<Parameter>,
    unify: Unifier,
    returns: Returns,
    kernel: Kernel,
}

impl Overload {
    fn coerce(&self, types: &[DataType]) -> Option<Vec<DataType>> {
        if types.len() < self.parameters.len() {
            return None;
        }
        let coerced = types.iter().enumerate().map(|(position, data_type)| {
            let parameter = self.parameters.get(position).or(self.rest.as_ref())?;
            match data_type {
                DataType::Dictionary(_, values) => parameter(values),
                _ => parameter(data_type),
            }
        });
        (self.unify)(coerced.collect::<Option<_>>()?)
    }
}

#[derive(Debug)]
pub(crate) struct Function {
    name: String,
    aliases: Vec<String>,
    signature: Signature,
    overloads: Vec<Overload>,
    replaced: Option<Arc<ScalarUDF>>,
    keeps_hooks: bool,
    is_strict: bool,
    simplifier: Option<Simplifier>,
    has_preimage: fn(&Expr) -> bool,
}

impl Function {
    pub(crate) fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            aliases: Vec::new(),
            signature: Signature::user_defined(Volatility::Immutable),
            overloads: Vec::new(),
            replaced: None,
            keeps_hooks: false,
            is_strict: false,
            simplifier: None,
            has_preimage: |_| true,
        }
    }

    /// Takes over the names of a DataFusion function, and passes it the calls that no overload
    /// accepts.
    pub(crate) fn replacing(replaced: Arc<ScalarUDF>) -> Self {
        let mut function = Self::new(replaced.name());
        function.aliases = replaced.aliases().to_vec();
        function.signature.volatility = replaced.signature().volatility;
        function.signature.parameter_names = replaced.signature().parameter_names.clone();
        function.replaced = Some(replaced);
        function
    }

    /// Keeps a DataFusion function unchanged, under an alias that its replacement has given up.
    pub(crate) fn kept_as(name: &str, original: Arc<ScalarUDF>) -> Self {
        Self { name: name.to_owned(), ..Self::replacing(original).without_aliases() }
    }

    pub(crate) fn without_aliases(self) -> Self {
        Self { aliases: Vec::new(), ..self }
    }

    pub(crate) fn alias(mut self, name: &str) -> Self {
        self.aliases.push(name.to_owned());
        self
    }

    pub(crate) fn volatile(mut self) -> Self {
        self.signature.volatility = Volatility::Volatile;
        self
    }

    /// Declares that the replaced function's simplification, preimage, ordering and bounds are
    /// valid for the overloads too. Otherwise they apply only to the calls that no overload
    /// accepts.
    pub(crate) fn keeping_hooks(mut self) -> Self {
        self.keeps_hooks = true;
        self
    }

    /// Tells the optimizer that the result is NULL wherever an argument is.
    pub(crate) fn strict(mut self) -> Self {
        self.is_strict = true;
        self
    }

    /// Limits the replaced function's preimage to the values for which it is right.
    pub(crate) fn preimage_only_of(mut self, test: fn(&Expr) -> bool) -> Self {
        self.has_preimage = test;
        self
    }

    pub(crate) fn overload(
        mut self,
        parameters: &[Parameter],
        returns: impl Into<Returns>,
        kernel: Kernel,
    ) -> Self {
        let (parameters, returns) = (parameters.to_vec(), returns.into());
        self.overloads.push(Overload { parameters, rest: None, unify: Some, returns, kernel });
        self
    }

    /// Lets the latest overload take any number of further arguments.
    pub(crate) fn variadic(mut self, rest: Parameter) -> Self {
        if let Some(latest) = self.overloads.last_mut() {
            latest.rest = Some(rest);
        }
        self
    }

    /// Adds an overload for each prefix of `parameters` that has at least `required` parameters.
    pub(crate) fn overloads(
        self,
        required: usize,
        parameters: &[Parameter],
        returns: impl Into<Returns>,
        kernel: Kernel,
    ) -> Self {
        let returns = returns.into();
        (required..=parameters.len())
            .fold(self, |it, count| it.overload(&parameters[..count], returns.clone(), kernel))
    }

    /// Makes the types of the latest overload's arguments depend on one another.
    pub(crate) fn unified_by(mut self, unify: Unifier) -> Self {
        if let Some(latest) = self.overloads.last_mut() {
            latest.unify = unify;
        }
        self
    }

    pub(crate) fn simplified_by(mut self, simplifier: Simplifier) -> Self {
        self.simplifier = Some(simplifier);
        self
    }

    pub(crate) fn into_udf(self) -> Arc<ScalarUDF> {
        Arc::new(ScalarUDF::new_from_impl(self))
    }

    fn resolve(&self, types: &[DataType]) -> Option<(&Overload, Vec<DataType>)> {
        self.overloads.iter().find_map(|it| Some((it, it.coerce(types)?)))
    }

    fn fallback(&self, types: &[DataType]) -> Result<&ScalarUDF> {
        self.replaced.as_deref().ok_or_else(|| {
            plan_datafusion_err!("there is no function {}({})", self.name, types.iter().join(", "))
        })
    }

    fn invoke(&self, call: ScalarFunctionArgs, rows: usize) -> Result<ColumnarValue> {
        let types = call.args.iter().map(ColumnarValue::data_type).collect_vec();
        let Some((overload, _)) = self.resolve(&types) else {
            return invoke(self.fallback(&types)?, call);
        };
        let return_type = call.return_type();
        let result = (overload.kernel)(&Call { arguments: &call.args, rows, return_type })?;
        let result = relabelled(&result, return_type)?;
        Ok(if call.args.iter().all(|it| matches!(it, ColumnarValue::Scalar(_))) {
            ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?)
        } else {
            ColumnarValue::Array(result)
        })
    }

    /// The replaced function, if its optimizer hooks are valid for a call with these types.
    fn hooks(&self, types: impl Iterator<Item = DataType>) -> Option<&ScalarUDF> {
        let applies = self.keeps_hooks || self.resolve(&types.collect_vec()).is_none();
        self.replaced.as_deref().filter(|_| applies)
    }

    fn logical_hooks(&self, arguments: &[Expr], context: &SimplifyContext) -> Option<&ScalarUDF> {
        let types: Result<Vec<_>> = arguments.iter().map(|it| context.get_data_type(it)).collect();
        self.hooks(types.ok()?.into_iter())
    }

    fn ordering_hooks(&self, inputs: &[ExprProperties]) -> Option<&ScalarUDF> {
        self.hooks(inputs.iter().map(|it| it.range.data_type()))
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        &self.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn schema_name(&self, arguments: &[Expr]) -> Result<String> {
        match &self.replaced {
            Some(replaced) => replaced.schema_name(arguments),
            None => {
                let mut names = arguments.iter().map(Expr::schema_name);
                Ok(format!("{}({})", self.name, names.join(",")))
            }
        }
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        match self.resolve(types) {
            Some((_, coerced)) => Ok(coerced),
            None => Ok(types_of(&fields_with_udf(&fields_of(types), self.fallback(types)?)?)),
        }
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let (arg_fields, scalar_arguments) = (&fields_of(types), &vec![None; types.len()]);
        let field =
            self.return_field_from_args(ReturnFieldArgs { arg_fields, scalar_arguments })?;
        Ok(field.data_type().clone())
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        let types = types_of(call.arg_fields);
        let data_type = match self.resolve(&types).map(|(it, coerced)| (&it.returns, coerced)) {
            Some((Returns::Type(data_type), _)) => data_type.clone(),
            Some((Returns::Of(compute), coerced)) => compute(&coerced),
            Some((Returns::OfConstants(compute), _)) => compute(call.scalar_arguments)?,
            Some((Returns::AsReplaced, _)) => {
                let replaced = self.fallback(&types)?;
                let arg_fields = &fields_with_udf(call.arg_fields, replaced)?;
                let call = ReturnFieldArgs { arg_fields, ..call };
                replaced.return_field_from_args(call)?.data_type().clone()
            }
            None => return self.fallback(&types)?.return_field_from_args(call),
        };
        Ok(Arc::new(Field::new(&self.name, data_type, true)))
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let rows = rows_to_compute(&call);
        meter(std::mem::take(&mut call.args), rows, |args| {
            self.invoke(ScalarFunctionArgs { args, ..call }, rows)
        })
    }

    fn is_strict(&self) -> bool {
        self.is_strict
            || (self.keeps_hooks && self.replaced.as_ref().is_some_and(|it| it.inner().is_strict()))
    }

    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        if let Some(simplifier) = self.simplifier
            && let Some(simpler) = simplifier(&args)?
        {
            return Ok(ExprSimplifyResult::Simplified(simpler));
        }
        match self.logical_hooks(&args, context) {
            Some(hooks) => hooks.simplify(args, context),
            None => Ok(ExprSimplifyResult::Original(args)),
        }
    }

    fn preimage(
        &self,
        arguments: &[Expr],
        value: &Expr,
        context: &SimplifyContext,
    ) -> Result<PreimageResult> {
        let hooks = self.logical_hooks(arguments, context).filter(|_| (self.has_preimage)(value));
        hooks.map_or(Ok(PreimageResult::None), |it| it.preimage(arguments, value, context))
    }

    fn evaluate_bounds(&self, inputs: &[&Interval]) -> Result<Interval> {
        match self.hooks(inputs.iter().map(|it| it.data_type())) {
            Some(hooks) => hooks.evaluate_bounds(inputs),
            None => Interval::make_unbounded(&DataType::Null),
        }
    }

    fn output_ordering(&self, inputs: &[ExprProperties]) -> Result<SortProperties> {
        let hooks = self.ordering_hooks(inputs);
        hooks.map_or(Ok(SortProperties::Unordered), |it| it.output_ordering(inputs))
    }

    fn preserves_lex_ordering(&self, inputs: &[ExprProperties]) -> Result<bool> {
        self.ordering_hooks(inputs).map_or(Ok(false), |it| it.preserves_lex_ordering(inputs))
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.replaced.as_ref()?.documentation()
    }
}

fn types_of(fields: &[FieldRef]) -> Vec<DataType> {
    fields.iter().map(|it| it.data_type().clone()).collect()
}

fn fields_of(types: &[DataType]) -> Vec<FieldRef> {
    types.iter().map(|it| Arc::new(Field::new("", it.clone(), true))).collect()
}
