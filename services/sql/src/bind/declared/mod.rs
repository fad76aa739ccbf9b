//! The types that PostgreSQL gives to result columns, for clients of its protocol.
//!
//! An Arrow type does not always show them: `1 + 1` is an `int4` that we hold in 64 bits, `extract`
//! is a `numeric`, and text may be a `varchar(20)`. They are inferred from the statement as it was
//! written, and nothing in a plan depends on them.

mod calls;
mod casts;

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::ast::{self, AccessExpr, BinaryOperator, UnaryOperator, Value};
use tributary_catalog::VirtualTable;
use tributary_functions::element_type;

pub(super) use casts::type_name;

use super::query::first_select;
use super::{Binder, Column};
use crate::Parameters;
use crate::spelling::defined;

/// The type of quoted text and of NULL, which take the type of their neighbours.
const UNKNOWN: &str = "unknown";
/// Each converts implicitly to those after it.
const NUMBERS: [&str; 6] = ["int2", "int4", "int8", "numeric", "float4", "float8"];

/// PostgreSQL's type for a value. For an array, it is that of the elements.
#[derive(Clone)]
pub struct Declared {
    /// As in `pg_type`. It is empty for a type that only the Arrow type identifies.
    pub name: String,
    pub modifier: Option<Modifier>,
    /// How many places a `numeric` is printed with, if its Arrow type may not say.
    pub places: Option<u8>,
}

#[derive(Clone)]
pub enum Modifier {
    /// Of text in characters, or of a second's fraction in digits.
    Length(u32),
    /// The precision and scale of the value's Arrow type.
    Digits,
    /// That of a table's column, by its position.
    Stored(Arc<VirtualTable>, usize),
    /// The value is the parameter at this position, whose type the client may have declared.
    Parameter(usize),
}

impl Declared {
    pub fn named(name: &str) -> Self {
        Self { name: name.to_owned(), modifier: None, places: None }
    }

    pub(crate) fn stored(table: &Arc<VirtualTable>, at: usize) -> Self {
        let column = &table.columns()[at];
        let native = column.native_type.trim_start_matches('_').split('(').next();
        let plain = match (Self::held_as(&column.data_type), native) {
            (held, Some(own @ ("varchar" | "bpchar" | "name"))) if held.is("text") => {
                Self::named(own)
            }
            _ if let Some(own) = column.named_type.as_ref().filter(|it| it.labels.is_none()) => {
                Self::named(&own.name)
            }
            _ if column.named_type.is_some() => Self::named(""),
            (held, _) => held,
        };
        Self { modifier: Some(Modifier::Stored(Arc::clone(table), at)), ..plain }
    }

    fn held_as(data_type: &DataType) -> Self {
        use DataType::*;
        Self::named(match data_type {
            list if let Some(element) = element_type(list) => return Self::held_as(element),
            Null => UNKNOWN,
            Int8 | Int16 | UInt8 => "int2",
            Int32 | UInt16 => "int4",
            Int64 | UInt32 => "int8",
            UInt64 | Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => "numeric",
            Float16 | Float32 => "float4",
            Float64 => "float8",
            Date32 | Date64 => "date",
            Utf8 | LargeUtf8 | Utf8View => "text",
            _ => "",
        })
    }

    fn of_element(self) -> Self {
        match self.name.as_str() {
            "int2vector" => Self::named("int2"),
            "oidvector" => Self::named("oid"),
            _ => self,
        }
    }

    fn is(&self, name: &str) -> bool {
        self.name == name
    }

    fn rank(&self) -> Option<usize> {
        NUMBERS.iter().position(|it| self.is(it))
    }

    fn is_float(&self) -> bool {
        self.name.starts_with("float")
    }

    /// The type of a function's result, which has no modifier.
    fn unmodified(self) -> Self {
        Self { modifier: None, ..self }
    }

    /// The type of a column that holds values of all these types, as in `CASE` and `UNION`.
    pub(super) fn common(types: impl IntoIterator<Item = Option<Self>>) -> Option<Self> {
        let pair = |a: Self, b: Self| {
            let places = a.places.filter(|_| a.places == b.places);
            Some(match (a.rank(), b.rank()) {
                _ if a.is(UNKNOWN) => b.unmodified(),
                _ if b.is(UNKNOWN) => a.unmodified(),
                _ if a.name == b.name && a.has_modifier_of(&b) => Self { places, ..a },
                (Some(left), Some(right)) => Self::named(NUMBERS[left.max(right)]),
                _ if a.name == b.name || ["varchar", "bpchar", "text"].contains(&&*b.name) => {
                    a.unmodified()
                }
                _ => return None,
            })
        };
        types.into_iter().reduce(|a, b| pair(a?, b?))?
    }

    fn has_modifier_of(&self, other: &Self) -> bool {
        match (&self.modifier, &other.modifier) {
            (None, None) => true,
            (Some(Modifier::Length(a)), Some(Modifier::Length(b))) => a == b,
            (Some(Modifier::Stored(a, at)), Some(Modifier::Stored(b, other_at))) => {
                let (a, b) = (&a.columns()[*at], &b.columns()[*other_at]);
                a.data_type == b.data_type && a.details.length == b.details.length
            }
            _ => false,
        }
    }

    fn arithmetic(a: Self, op: &BinaryOperator, b: Self) -> Option<Self> {
        use BinaryOperator::*;
        let (left, right) = (a.rank(), b.rank());
        let rank = match op {
            Minus if a.is("date") && (b.is("date") || b.is(UNKNOWN)) => {
                return Some(Self::named("int4"));
            }
            PGBitwiseShiftLeft | PGBitwiseShiftRight => left?,
            PGExp => return Self::power([a, b]),
            _ if a.is(UNKNOWN) => right?,
            _ if b.is(UNKNOWN) => left?,
            _ if (a.is_float() || b.is_float()) && left? != right? => NUMBERS.len() - 1,
            _ => left?.max(right?),
        };
        let scales = a.scale().zip(b.scale()).filter(|_| a.places.or(b.places).is_some());
        let places = scales.and_then(|(a, b)| match op {
            Plus | Minus | Modulo => Some(a.max(b)),
            Multiply => a.checked_add(b),
            _ => None,
        });
        Some(Self { places, ..Self::named(NUMBERS[rank]) })
    }

    fn scale(&self) -> Option<u8> {
        self.places.or(self.name.starts_with("int").then_some(0))
    }

    /// Roots, powers and logarithms are `numeric` if an operand is, and none is a float.
    fn power(operands: impl IntoIterator<Item = Self>) -> Option<Self> {
        let widest = operands.into_iter().filter_map(|it| it.rank()).max()?;
        Some(Self::named(if NUMBERS[widest] == "numeric" { "numeric" } else { "float8" }))
    }
}

impl Column {
    pub(super) fn declared_type(&self) -> Declared {
        self.declared.clone().unwrap_or_else(|| Declared::held_as(self.attribute.data_type()))
    }
}

/// The type of a column that takes its values from all of these.
pub(super) fn merged<'c>(columns: impl IntoIterator<Item = &'c Column>) -> Option<Declared> {
    let own = |it: &Column| match it.declared_type() {
        unknown if unknown.is(UNKNOWN) && it.untyped.is_none() && it.data_type().is_string() => {
            Some(Declared::named("text"))
        }
        known => Some(known),
    };
    Declared::common(columns.into_iter().map(own))
}

impl Binder<'_, '_> {
    /// `None` leaves the type to the Arrow type. Any subquery in `written` must have been bound.
    pub(super) fn declared(&self, written: &ast::Expr) -> Option<Declared> {
        use ast::Expr::*;
        let named = |name| Some(Declared::named(name));
        match written {
            Identifier(name) => match self.whole_column(std::slice::from_ref(name)) {
                Some(column) => Some(column.declared_type()),
                None => defined(name).starts_with("current_").then(|| Declared::named("name")),
            },
            CompoundIdentifier(parts) => Some(self.whole_column(parts)?.declared_type()),
            CompoundFieldAccess { root, access_chain } => self.declared_part(root, access_chain),
            Value(literal) => self.declared_literal(&literal.value),
            Cast { data_type, .. } => Some(casts::declared(data_type)),
            TypedString(typed) => Some(casts::declared(&typed.data_type)),
            Nested(inner) | Collate { expr: inner, .. } => self.declared(inner),
            UnaryOp { op: UnaryOperator::Minus, expr } if matches!(&**expr, Value(it) if is_least_integer(&it.value)) => {
                named("int4")
            }
            UnaryOp { op: UnaryOperator::PGSquareRoot | UnaryOperator::PGCubeRoot, .. } => {
                named("float8")
            }
            UnaryOp { expr, .. } => Some(self.declared(expr)?.unmodified()),
            BinaryOp { left, op, right } => self.declared_operator(left, op, right),
            Case { conditions, else_result, .. } => {
                let otherwise = else_result.as_ref().map_or(named(UNKNOWN), |it| self.declared(it));
                let results = conditions.iter().map(|it| self.declared(&it.result));
                Declared::common(std::iter::once(otherwise).chain(results))
            }
            Array(array) => Declared::common(array.elem.iter().map(|it| self.declared(it))),
            Subquery(query) => self.declared_subquery(query),
            Function(call) => self.declared_call(call),
            Extract { field, expr, .. } => Some(calls::extracted(field, self.declared(expr))),
            Ceil { expr, .. } | Floor { expr, .. } => calls::rounded(self.declared(expr)?),
            Position { .. } => named("int4"),
            Substring { .. } | Trim { .. } | Overlay { .. } => named("text"),
            _ => None,
        }
    }

    fn declared_literal(&self, literal: &Value) -> Option<Declared> {
        Some(Declared::named(match literal {
            Value::Number(digits, _) if digits.parse::<i32>().is_ok() => "int4",
            Value::Number(digits, _) if digits.parse::<i64>().is_ok() => "int8",
            Value::Number(digits, _) => {
                return Some(Declared {
                    places: written_places(digits),
                    ..Declared::named("numeric")
                });
            }
            Value::Placeholder(name) => {
                let at = name.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)?;
                let held = match self.context.parameters {
                    Parameters::Values(values) => Some(values.get(at)?.data_type()),
                    _ => self.context.parameter_types.get(at).cloned().flatten(),
                };
                let held = held.filter(|it| !it.is_string()).unwrap_or(DataType::Null);
                let modifier = Some(Modifier::Parameter(at));
                return Some(Declared { modifier, ..Declared::held_as(&held) });
            }
            Value::Boolean(_) | Value::HexStringLiteral(_) => return None,
            _ => UNKNOWN,
        }))
    }

    fn declared_operator(
        &self,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
    ) -> Option<Declared> {
        use BinaryOperator::*;
        match op {
            Plus | Minus | Multiply | Divide | Modulo | PGExp | BitwiseAnd | BitwiseOr
            | PGBitwiseXor | PGBitwiseShiftLeft | PGBitwiseShiftRight => {
                Declared::arithmetic(self.declared(left)?, op, self.declared(right)?)
            }
            // Of arrays. The result of joining text has no name but `text`.
            StringConcat => Declared::common([self.declared(left), self.declared(right)])
                .filter(|it| it.rank().is_some()),
            _ => None,
        }
    }

    /// An element or a slice of an array.
    fn declared_part(&self, root: &ast::Expr, chain: &[AccessExpr]) -> Option<Declared> {
        let names = chain.iter().take_while(|it| matches!(it, AccessExpr::Dot(_))).count();
        let (names, subscripts) = chain.split_at(names);
        if subscripts.iter().any(|it| matches!(it, AccessExpr::Dot(_))) {
            return None;
        }
        let whole = match (root, names) {
            (_, []) => self.declared(root)?,
            (ast::Expr::Identifier(table), [AccessExpr::Dot(ast::Expr::Identifier(name))]) => {
                self.whole_column(&[table.clone(), name.clone()])?.declared_type()
            }
            _ => return None,
        };
        Some(whole.of_element())
    }

    fn declared_subquery(&self, query: &ast::Query) -> Option<Declared> {
        self.subquery_types.get(&first_select(&query.body)).cloned()
    }

    /// Binds a subquery whose one column is a value, and notes that column's type.
    pub(super) fn value_query(&mut self, query: ast::Query) -> crate::Result<super::Relation> {
        let position = first_select(&query.body);
        let relation = self.query(query)?;
        if let ([only], 1..) = (relation.columns.as_slice(), position.line) {
            self.subquery_types.insert(position, only.declared_type());
        }
        Ok(relation)
    }
}

/// The places of a number that is written with an exponent.
fn written_places(number: &str) -> Option<u8> {
    let (digits, exponent) = number.split_once(['e', 'E'])?;
    let fraction = digits.split_once('.').map_or(0, |it| it.1.len());
    u8::try_from((fraction as i64).saturating_sub(exponent.parse().ok()?).max(0)).ok()
}

/// The magnitude of the least `int4`, which is too large for one without its sign.
fn is_least_integer(literal: &Value) -> bool {
    matches!(literal, Value::Number(digits, _) if digits == "2147483648")
}
