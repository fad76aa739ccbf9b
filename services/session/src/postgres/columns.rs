//! A result's columns, with PostgreSQL's names and types.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use postgres_types::Type;
use tributary_functions::decimal::{self, UNSCALED};
use tributary_functions::element_type;
use tributary_functions::text_type::{TextType, erased};
use tributary_sql::{Assignment, Column, Declared, Modifier};

use crate::bound::Work;
use crate::wide_numeric::WideNumeric;
use crate::{PgType, Portal};

/// Besides those that begin with `reg`, the types that a query may hold as plain text.
const HELD_AS_TEXT: &str =
    "aclitem bit bpchar char macaddr name pg_node_tree timetz varbit varchar void xml";

#[derive(Clone)]
pub struct ResultColumn {
    pub name: String,
    pub pg_type: PgType,
    /// How many places a `numeric` is printed with, if its Arrow type may not say.
    pub places: Option<u8>,
}

impl ResultColumn {
    pub fn text(name: &str) -> Self {
        Self { name: name.to_owned(), pg_type: Type::TEXT.into(), places: None }
    }

    pub(super) fn plan() -> Self {
        Self::text("QUERY PLAN")
    }

    pub(crate) fn of(column: &Column) -> Self {
        let (held, declared) = (column.attribute.data_type(), column.declared.as_ref());
        Self {
            name: column.postgres_name().to_owned(),
            pg_type: declared.and_then(|it| pg_type(it, held)).unwrap_or_else(|| PgType::of(held)),
            places: declared.and_then(|it| it.places),
        }
    }
}

fn leaf(data_type: &DataType) -> &DataType {
    element_type(data_type).map_or(data_type, leaf)
}

/// `None` unless values of the Arrow type `held` can be sent as the declared type.
fn pg_type(declared: &Declared, held: &DataType) -> Option<PgType> {
    if let Some(Modifier::Stored(table, at)) = &declared.modifier
        && table.columns()[*at].data_type == erased(held)
    {
        return Some(PgType::of_column(&table.columns()[*at]));
    }
    if TextType::within(held).is_some() {
        return None;
    }
    let (name, value) = (declared.name.as_str(), leaf(held));
    let (base, plain) = (PgType::builtin(name)?.base, PgType::of(value).base);
    let fits = match name {
        "int2vector" | "oidvector" if value != held => return Some(base.into()),
        "int2" | "int4" | "int8" => {
            value.is_integer() || matches!(decimal::size(value), Some((_, 0)))
        }
        "oid" | "xid" => value.is_integer(),
        "numeric" | "float4" | "float8" => value.is_numeric(),
        _ if name.starts_with("reg") || HELD_AS_TEXT.split(' ').any(|it| it == name) => {
            plain == Type::TEXT
        }
        _ => base == plain,
    };
    let scalar = match &declared.modifier {
        _ if !fits => return None,
        Some(Modifier::Digits) => PgType::declared(value),
        Some(Modifier::Length(length)) if plain == Type::TEXT => PgType::text(base, Some(*length)),
        Some(Modifier::Length(digits)) => PgType { base, modifier: *digits as i32 },
        _ => base.into(),
    };
    Some(if value == held { scalar } else { scalar.array() })
}

impl Portal {
    /// `None` if the statement has no result. For a statement with parameters, ask its
    /// [`Prepared`](super::Prepared).
    pub fn columns(&self) -> Option<Arc<[ResultColumn]>> {
        let statement = &self.statement;
        let plain = |it: &Arc<Field>| ResultColumn {
            pg_type: PgType::of(it.data_type()),
            ..ResultColumn::text(it.name())
        };
        Some(match statement.work {
            Work::Run { .. } => {
                statement.declarations.columns.iter().map(ResultColumn::of).collect()
            }
            Work::Explain { .. } => [ResultColumn::plan()].into(),
            _ if statement.schema.fields().is_empty() => return None,
            _ => statement.schema.fields().iter().map(plain).collect(),
        })
    }

    /// What the statement's calls of `set_config` ask for.
    pub fn assignments(&self) -> Vec<Assignment> {
        self.statement.declarations.assignments.clone()
    }

    /// Leaves every `numeric` with all its places. Arrow results are rounded for their clients.
    pub(super) fn with_exact_numbers(mut self) -> Self {
        self.context.settings.wide_numeric = WideNumeric::Exact;
        if let Work::Run { plan, .. } = &self.statement.work
            && plan.outputs.iter().any(|it| *leaf(it.data_type()) == UNSCALED)
        {
            let fields = self.statement.schema.fields().iter().zip(&plan.outputs);
            let fields = fields.map(|(shown, planned)| match *leaf(planned.data_type()) {
                UNSCALED => shown.as_ref().clone().with_data_type(planned.data_type().clone()),
                _ => shown.as_ref().clone(),
            });
            self.statement.schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        }
        self
    }
}
