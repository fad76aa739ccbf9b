//! Prepared statements, whose parameters and columns have PostgreSQL's types.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use datafusion::scalar::ScalarValue;
use datafusion::sql::sqlparser::ast::Query;
use itertools::Itertools;
use postgres_types::{Kind, Type};
use tributary_federation::Federation;
use tributary_functions::text_type::{TextType, erased_value, has_text_type};
use tributary_sql::{Bound, Column, Context, Modifier, Parameters, SessionZone};

use super::ResultColumn;
use crate::bound::{BoundStatement, Work};
use crate::namespace::Namespace;
use crate::sql::{Parsed, Statement, Tables, bind, parameters, parse};
use crate::{
    Error, PgType, Portal, QueryService, Request, Result, Session, SettingValues, new_query_id,
};

/// Stands for any `numeric` while a statement is described. Each value has its own digits.
const ANY_DECIMAL: DataType = DataType::Decimal128(18, 4);

pub struct Prepared {
    sql: String,
    pub parameters: Vec<Parameter>,
    /// `None` if the statement has no result.
    pub columns: Option<Arc<[ResultColumn]>>,
    /// A client may declare more parameters than the statement uses.
    used_parameters: usize,
    /// The tables and settings with which `columns` is known to be right.
    checked_with: Mutex<(Weak<Federation>, SettingValues)>,
}

#[derive(Clone)]
pub struct Parameter {
    /// What the client declared, or else the id of `pg_type`.
    pub oid: u32,
    pub pg_type: Type,
    /// What its values are read as. Text types are not erased from it.
    pub data_type: DataType,
    /// Whether the statement gives the parameter this type anyway. It can then be passed as plain
    /// text, which a cached plan takes.
    is_implied: bool,
}

enum Described {
    Plain(Box<BoundStatement>),
    WithParameters { used: usize, all: Vec<Parameter>, columns: Arc<[ResultColumn]> },
}

impl QueryService {
    /// `declared` has the type ids of the first parameters, with 0 for those to infer. A query
    /// without parameters is bound on the way, and its portal is returned too.
    pub async fn prepare(
        self: &Arc<Self>,
        sql: &str,
        declared: &[u32],
        session: &Session,
    ) -> Result<(Prepared, Option<Portal>)> {
        let (id, settings) = (new_query_id(), session.chosen());
        let request = &Request { id: &id, sql, values: None, settings: &settings };
        let types = Arc::<[_]>::from(declared);
        let describe =
            move |request: &Request, namespace: &Namespace, _: &_, _: &_| match parse(request.sql)?
            {
                Parsed { statement, parameters: 0 } => {
                    let bound = BoundStatement::of(
                        statement,
                        Some(&[Vec::new()]),
                        namespace,
                        request.settings,
                    );
                    Ok(Described::Plain(bound?.into()))
                }
                Parsed { statement: Statement::Query(query), parameters: used } => {
                    let (all, bound) = typed(namespace, &query, used, &types)?;
                    let columns =
                        bound.declarations.columns.iter().map(|it| column(it, &all)).collect();
                    Ok(Described::WithParameters { used, all, columns })
                }
                Parsed { statement: Statement::Explain { query, .. }, parameters: used } => {
                    let (all, _) = typed(namespace, &query, used, &types)?;
                    Ok(Described::WithParameters {
                        used,
                        all,
                        columns: [ResultColumn::plan()].into(),
                    })
                }
                Parsed { parameters: used, .. } => Err(parameters::wrong_count(0, used)),
            };
        let (described, context) = self.in_namespace(request, session, describe).await?;
        let checked_with = Mutex::new((Arc::downgrade(&context.federation), settings.clone()));
        let sql = sql.to_owned();
        let (used_parameters, parameters, columns, portal) = match described {
            Described::WithParameters { used, all, columns } => (used, all, Some(columns), None),
            Described::Plain(statement) => {
                // Binding carries a `REFRESH` out, so it is bound when it is executed.
                let is_ready = !matches!(statement.work, Work::Refresh(_));
                let portal = Portal::new(request, session, *statement, context);
                let unused = declared.iter().map(|oid| Parameter::new(*oid, None)).collect();
                (0, unused, portal.columns(), is_ready.then(|| portal.with_exact_numbers()))
            }
        };
        Ok((Prepared { sql, parameters, columns, used_parameters, checked_with }, portal))
    }

    /// Binds a statement that has no parameters, for a client of PostgreSQL's protocol.
    pub async fn bind_text(self: &Arc<Self>, sql: &str, session: &Session) -> Result<Portal> {
        self.bind_batch(sql, None, session).await
    }

    /// `None` if the result's columns are no longer those that the client was told.
    pub async fn bind_prepared(
        self: &Arc<Self>,
        prepared: &Prepared,
        values: &[ScalarValue],
        session: &Session,
    ) -> Result<Option<Portal>> {
        let Prepared { sql, parameters, used_parameters, checked_with, .. } = prepared;
        if *used_parameters == 0 {
            let portal = self.bind_text(sql, session).await?;
            return Ok(prepared.has_columns(portal.columns()).then_some(portal));
        }
        let column = |(value, parameter): (&ScalarValue, &Parameter)| {
            let is_plain = parameter.is_implied && has_text_type(&parameter.data_type);
            Ok(("", if is_plain { erased_value(value)?.to_array()? } else { value.to_array()? }))
        };
        let columns = values.iter().zip(parameters).take(*used_parameters).map(column);
        let values = RecordBatch::try_from_iter(columns.collect::<Result<Vec<_>>>()?)?;
        let portal = self.bind_batch(sql, Some(&values), session).await?;

        let checked = || checked_with.lock().unwrap_or_else(PoisonError::into_inner);
        let (federation, settings) = (Arc::downgrade(&portal.context.federation), session.chosen());
        let is_checked = |it: &(Weak<_>, _)| it.0.ptr_eq(&federation) && it.1 == settings;
        if !is_checked(&checked()) {
            let declared = parameters.iter().map(|it| it.oid).collect_vec();
            let (again, _) = Box::pin(self.prepare(sql, &declared, session)).await?;
            if !prepared.has_columns(again.columns) {
                return Ok(None);
            }
            *checked() = (federation, settings);
        }
        Ok(Some(portal))
    }

    async fn bind_batch(
        self: &Arc<Self>,
        sql: &str,
        values: Option<&RecordBatch>,
        session: &Session,
    ) -> Result<Portal> {
        let request = Request { id: &new_query_id(), sql, values, settings: &session.chosen() };
        Ok(self.bind(&request, session).await?.with_exact_numbers())
    }

    /// Reads a value from the text that PostgreSQL accepts for its type.
    pub fn read_value(&self, text: &str, to: &DataType, session: &Session) -> Result<ScalarValue> {
        let federation = self.discovery.current();
        let namespace = Namespace::new(self, &federation.catalog, &session.user);
        let mut context = Context::new(self.coordinator.session_state(), Parameters::Values(&[]))
            .in_time_zone(self.time_zone(session));
        Ok(context.read(text, to, &mut Tables::new(&namespace))?)
    }

    pub fn time_zone(&self, session: &Session) -> SessionZone {
        let name = self.defaults.value(crate::Setting::TimeZone, &session.settings);
        SessionZone::named(name).unwrap_or_default()
    }
}

impl Prepared {
    fn has_columns(&self, others: Option<Arc<[ResultColumn]>>) -> bool {
        let types = |it: Option<&[ResultColumn]>| {
            it.map(|columns| columns.iter().map(|it| it.pg_type.oid()).collect_vec())
        };
        types(self.columns.as_deref()) == types(others.as_deref())
    }
}

/// Gives each parameter a type, and binds the query for the types of its columns.
fn typed(
    namespace: &Namespace,
    query: &Query,
    used: usize,
    declared: &[u32],
) -> Result<(Vec<Parameter>, Bound)> {
    let bound =
        |parameters: Parameters| Ok::<_, Error>(bind(namespace, query.clone(), parameters)?.0);
    let oids = declared.iter().copied().pad_using(used, |_| 0).collect_vec();
    let known = oids.iter().map(|it| data_type(&known_type(*it)?)).collect_vec();
    // Text types are inferred even if they are declared, to see whether they are implied.
    let plain = known.iter().map(|it| it.clone().filter(|it| !has_text_type(it))).collect_vec();
    let inferring = match plain.contains(&None) {
        true if plain == known => Some(bound(Parameters::Declared(&known))?),
        true => Some(
            bound(Parameters::Declared(&plain)).or_else(|_| bound(Parameters::Declared(&known)))?,
        ),
        false => None,
    };
    let inferred = |at: usize| inferring.as_ref()?.declarations.parameters.get(at)?.as_ref();
    let all = oids.iter().enumerate().map(|(at, oid)| Parameter::new(*oid, inferred(at)));
    let all = all.collect_vec();

    let nulls: Vec<_> = all.iter().map(|it| ScalarValue::try_from(&it.data_type)).try_collect()?;
    // A function may refuse a NULL where it wants a constant.
    let bound = match (bound(Parameters::Values(&nulls)), inferring) {
        (Ok(bound), _) | (_, Some(bound)) => bound,
        _ => bound(Parameters::Declared(&known))?,
    };
    Ok((all, bound))
}

/// A column that is only a parameter has its type, which may be one that is only text to us.
fn column(column: &Column, parameters: &[Parameter]) -> ResultColumn {
    let own = ResultColumn::of(column);
    match column.declared.as_ref().and_then(|it| it.modifier.as_ref()) {
        Some(Modifier::Parameter(at))
            if parameters[*at].data_type == *column.attribute.data_type() =>
        {
            ResultColumn { pg_type: parameters[*at].pg_type.clone().into(), ..own }
        }
        _ => own,
    }
}

/// An unsigned column is a `bigint`, but a parameter is unsigned mostly because it is an `oid`.
fn inferred_type(held: &DataType) -> Type {
    match held {
        DataType::UInt32 => Type::OID,
        DataType::List(it) if *it.data_type() == DataType::UInt32 => Type::OID_ARRAY,
        other => PgType::of(other).base,
    }
}

fn known_type(oid: u32) -> Option<Type> {
    Type::from_oid(oid).filter(|it| *it != Type::UNKNOWN)
}

impl Parameter {
    pub fn of_type(pg_type: &Type) -> Self {
        Self::new(pg_type.oid(), None)
    }

    /// An id that is not one of PostgreSQL's own, such as an enum's, leaves the type to inference.
    fn new(oid: u32, inferred: Option<&DataType>) -> Self {
        let declared = known_type(oid);
        let pg_type = declared.clone().or(inferred.map(inferred_type));
        let pg_type = pg_type.unwrap_or(Type::TEXT);
        let data_type = inferred.filter(|it| declared.is_none() && has_text_type(it)).cloned();
        let data_type = data_type.or_else(|| self::data_type(&pg_type)).unwrap_or(DataType::Utf8);
        let oid = if oid == 0 || oid == Type::UNKNOWN.oid() { pg_type.oid() } else { oid };
        Self { oid, pg_type, is_implied: inferred == Some(&data_type), data_type }
    }
}

/// The Arrow type that holds a type's values. `None` if they are only text to us.
fn data_type(pg_type: &Type) -> Option<DataType> {
    let timestamp =
        |zone: Option<&str>| DataType::Timestamp(TimeUnit::Microsecond, zone.map(Into::into));
    Some(match *pg_type {
        Type::BOOL => DataType::Boolean,
        Type::INT2 => DataType::Int16,
        Type::INT4 => DataType::Int32,
        Type::INT8 => DataType::Int64,
        Type::OID | Type::XID => DataType::UInt32,
        Type::FLOAT4 => DataType::Float32,
        Type::FLOAT8 => DataType::Float64,
        Type::NUMERIC => ANY_DECIMAL,
        Type::BYTEA => DataType::Binary,
        Type::DATE => DataType::Date32,
        Type::TIME => DataType::Time64(TimeUnit::Microsecond),
        Type::TIMESTAMP => timestamp(None),
        Type::TIMESTAMPTZ => timestamp(Some("+00:00")),
        Type::INTERVAL => DataType::Interval(IntervalUnit::MonthDayNano),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::CHAR => DataType::Utf8,
        _ if let Kind::Array(element) = pg_type.kind() => {
            DataType::new_list(data_type(element).unwrap_or(DataType::Utf8), true)
        }
        _ => return TextType::named(pg_type.name()),
    })
}
