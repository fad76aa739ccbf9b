//! Calls of the functions that read the catalog, and the types of `pg_catalog`'s columns.
//!
//! A `regclass` is an `oid` that is read and printed as a name, and an `int2vector` is an array that
//! counts from 0. Both are held as the plain type, and [`Aliases`] remembers which values they are.

use std::collections::HashMap;
use std::mem::take;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::logical_expr::{Cast, Expr, Operator, ScalarUDF, lit};
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;
use tributary_functions::element_type;
use tributary_functions::text_type::erased;
use tributary_ir::{Attribute, Renaming, column, evaluate};

use super::coerce::{is_open, quoted};
use super::lineage::WRITTEN;
use super::{Binder, Relation};
use crate::Result;
use crate::sugar::catalog_name;

/// Each has the functions `NAMEin` and `NAMEout`, and `_NAMEin` and `_NAMEout` for its arrays.
const OID_ALIASES: [&str; 5] = ["regclass", "regnamespace", "regproc", "regrole", "regtype"];
/// Functions whose result is one of their arguments, an element of one, or an array of them.
const KEEP_ALIAS: &str = "array_agg array_element coalesce first_value lag last_value lead \
    make_array max min nullif single_row";
/// Functions that print their arguments.
const PRINTERS: &str = "format json_build_array json_build_object jsonb_build_array \
    jsonb_build_object quote_literal quote_nullable to_json to_jsonb";

/// A function such as `format_type`, which answers from what one user may see.
pub struct CatalogFunction {
    /// It converts its own arguments.
    pub udf: Arc<ScalarUDF>,
    /// The types that untyped parameters take. A call may leave out all but `required`.
    pub parameters: Vec<DataType>,
    pub required: usize,
    /// The name in `pg_type` of the result, or of its elements.
    pub result: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Alias {
    Oid(&'static str),
    Vector,
}

impl Alias {
    fn named(type_name: &str) -> Option<Self> {
        let of_oid = OID_ALIASES.into_iter().find(|it| *it == type_name).map(Self::Oid);
        of_oid.or(matches!(type_name, "int2vector" | "oidvector").then_some(Self::Vector))
    }
}

#[derive(Default)]
pub(crate) struct Aliases {
    attributes: HashMap<String, Alias>,
    /// Most queries have none, and need not look for them.
    is_used: bool,
}

impl Aliases {
    pub(crate) fn note_column(&mut self, attribute: &Attribute, type_name: &str) {
        self.add(attribute, Alias::named(type_name));
    }

    pub(super) fn note(&mut self, attribute: &Attribute, value: &Expr) {
        self.add(attribute, self.of(value));
    }

    pub(super) fn note_element(&mut self, element: &Attribute, list: &Expr) {
        self.add(element, self.of(list).filter(|it| *it != Alias::Vector));
    }

    pub(super) fn note_copies(&mut self, renaming: &Renaming) {
        let copy = |(name, alias): (&String, &Alias)| Some((renaming.get(name)?, *alias));
        for (attribute, alias) in self.attributes.iter().filter_map(copy).collect_vec() {
            self.add(attribute, Some(alias));
        }
    }

    fn add(&mut self, attribute: &Attribute, alias: Option<Alias>) {
        self.is_used |= alias.is_some();
        self.attributes.extend(alias.map(|it| (attribute.name().clone(), it)));
    }

    pub(super) fn of(&self, expr: &Expr) -> Option<Alias> {
        let of_call = |name: &str, arguments: &[Expr]| {
            let keeps = KEEP_ALIAS.split(' ').any(|it| it == name);
            let alias = arguments.iter().filter(|_| keeps).find_map(|it| self.of(it))?;
            (alias != Alias::Vector || !name.contains("array")).then_some(alias)
        };
        match expr {
            _ if !self.is_used => None,
            Expr::Column(it) => self.attributes.get(&it.name).copied(),
            Expr::Cast(cast) => match cast.field.name().as_str() {
                WRITTEN => None,
                mark => Alias::named(mark).or_else(|| self.of(&cast.expr)),
            },
            Expr::Case(case) => {
                let results = case.when_then_expr.iter().map(|it| &it.1);
                results.chain(&case.else_expr).find_map(|it| self.of(it))
            }
            Expr::ScalarFunction(it) => of_call(it.name(), &it.args),
            Expr::AggregateFunction(it) => of_call(it.func.name(), &it.params.args),
            Expr::WindowFunction(it) => of_call(it.fun.name(), &it.params.args),
            _ => None,
        }
    }
}

/// The name of the type or of its elements, if that is an alias of `oid`, and whether it is an array.
pub(super) fn oid_alias(written: &ast::DataType) -> Option<(&'static str, bool)> {
    let name = match written {
        ast::DataType::Array(ast::ArrayElemTypeDef::SquareBracket(element, _)) => {
            return Some((oid_alias(element)?.0, true));
        }
        ast::DataType::Regclass => "regclass".to_owned(),
        other => catalog_name(other)?,
    };
    Some((OID_ALIASES.into_iter().find(|it| *it == name)?, false))
}

fn converter(alias: &str, is_array: bool, direction: &str) -> String {
    format!("{}{alias}{direction}", if is_array { "_" } else { "" })
}

impl Binder<'_, '_> {
    pub(super) fn catalog_call(
        &mut self,
        name: &str,
        function: CatalogFunction,
        arguments: Vec<Expr>,
    ) -> Result<Expr> {
        let CatalogFunction { udf, parameters, required, result } = function;
        if !(required..=parameters.len()).contains(&arguments.len()) {
            let types: Vec<_> = arguments.iter().map(|it| self.type_of(it)).try_collect()?;
            return Err(super::function::no_such_function(name, &types));
        }
        self.context.is_momentary = true;
        let typed = |(value, of): (Expr, _)| match is_open(&value) {
            true => self.cast(value, of),
            false => self.as_text(value),
        };
        let call = udf.call(arguments.into_iter().zip(&parameters).map(typed).try_collect()?);
        match Alias::named(result) {
            Some(Alias::Oid(alias)) => self.marked_as(alias, call),
            _ => Ok(call),
        }
    }

    /// A name that is written out is looked up at once, so that an unknown one fails while binding.
    pub(super) fn cast_to_alias(
        &mut self,
        mut value: Expr,
        (alias, is_array): (&str, bool),
    ) -> Result<Expr> {
        let of = |element| if is_array { DataType::new_list(element, true) } else { element };
        let from = erased(&self.type_of(&value)?);
        if is_open(&value) || element_type(&from).unwrap_or(&from).is_string() {
            let names = self.cast(value, &of(DataType::Utf8))?;
            let is_written = names.as_literal().is_some();
            value = self.call(&converter(alias, is_array, "in"), vec![names])?;
            if is_written {
                value = lit(evaluate(&value, self.context.session.config_options())?);
            }
        }
        let oid = self.cast(value, &of(DataType::UInt32))?;
        self.marked_as(alias, oid)
    }

    fn marked_as(&mut self, alias: &str, value: Expr) -> Result<Expr> {
        self.context.lineage.aliases.is_used = true;
        let field = Arc::new(Field::new(alias, self.type_of(&value)?, true));
        Ok(Expr::Cast(Cast::new_from_field(Box::new(value), field)))
    }

    /// Beside a `regclass`, quoted text is a table's name.
    pub(super) fn read_beside_alias(&mut self, operands: &mut [&mut Expr]) -> Result<()> {
        let aliased = operands.iter().find_map(|it| Some((self.alias(it)?, it)));
        if let Some((Alias::Oid(alias), operand)) = aliased {
            let is_array = self.type_of(operand)?.is_nested();
            for operand in operands.iter_mut().filter(|it| quoted(it).is_some()) {
                **operand = self.cast_to_alias(take(operand), (alias, is_array))?;
            }
        }
        Ok(())
    }

    fn alias(&self, value: &Expr) -> Option<Alias> {
        self.context.lineage.aliases.of(value)
    }

    /// Whether a cast of the value to `to` prints each of its elements as a name.
    pub(super) fn is_list_of_names(&self, value: &Expr, to: &DataType) -> bool {
        matches!(self.alias(value), Some(Alias::Oid(_)))
            && element_type(to).is_some_and(DataType::is_string)
    }

    /// The text that PostgreSQL prints for an alias. Any other value is unchanged.
    pub(super) fn printed_alias(&mut self, value: Expr) -> Result<Expr> {
        match self.alias(&value) {
            None => Ok(value),
            Some(Alias::Vector) => self.call("array_to_string", vec![value, lit(" ")]),
            Some(Alias::Oid(alias)) => {
                let is_array = self.type_of(&value)?.is_nested();
                self.call(&converter(alias, is_array, "out"), vec![value])
            }
        }
    }

    /// Binds a call whose meaning depends on an alias among its arguments, or prepares them for it.
    pub(super) fn alias_call(
        &mut self,
        name: &str,
        arguments: &mut [Expr],
    ) -> Result<Option<Expr>> {
        match (name, arguments) {
            ("array_lower" | "array_position" | "array_upper", [list, rest @ ..])
                if self.first_subscript(list) == 0 =>
            {
                let from_one = self.marked_as(WRITTEN, take(list))?;
                let position = self.call(name, [&[from_one], &*rest].concat())?;
                let position = self.cast(position, &DataType::Int32)?;
                return self.binary(position, Operator::Minus, lit(1_i32)).map(Some);
            }
            (_, arguments) if PRINTERS.split(' ').any(|it| it == name) => {
                for argument in arguments {
                    *argument = self.printed_alias(take(argument))?;
                }
            }
            _ => {}
        }
        Ok(None)
    }

    pub(super) fn first_subscript(&self, list: &Expr) -> i64 {
        i64::from(self.alias(list) != Some(Alias::Vector))
    }

    /// A subscript of the list, as a position that counts from 1.
    pub(super) fn subscript(&mut self, list: &Expr, written: Expr) -> Result<Expr> {
        let index = self.cast(written, &DataType::Int64)?;
        Ok(if self.first_subscript(list) == 0 { index + lit(1_i64) } else { index })
    }

    /// A statement's result, with names in place of the aliases of `oid`.
    pub(crate) fn with_names(
        &mut self,
        Relation { mut tree, mut columns }: Relation,
    ) -> Result<Relation> {
        for result in &mut columns {
            let value = column(&result.attribute);
            if matches!(self.alias(&value), Some(Alias::Oid(_))) {
                let name = self.printed_alias(value)?;
                result.attribute = self.attribute_for(&result.name, &name)?;
                tree = tree.compute(vec![(Arc::clone(&result.attribute), name)]);
            }
        }
        Ok(Relation { tree, columns })
    }
}
