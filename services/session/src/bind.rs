//! Describes and binds a statement, without running it.

use std::sync::Arc;
use std::time::SystemTime;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use tributary_coordinator::{ResultKey, expire};
use tributary_execution::QueryProfile;
use tributary_federation::Federation;
use tributary_telemetry::metrics;

use crate::attempt::Binding;
use crate::bound::{BoundStatement, Work};
use crate::freshness::result_key;
use crate::namespace::Namespace;
use crate::record::{BindTime, Record, query_span};
use crate::settings::Settings;
use crate::sql::{Parsed, parameters, parse};
use crate::{Error, QueryService, Result, Session, SettingValues};

/// A statement and everything that determines its result, except the user.
pub struct Request<'a> {
    /// See [`new_query_id`].
    pub id: &'a str,
    pub sql: &'a str,
    /// One column for each parameter. The statement is run once for each row.
    pub values: Option<&'a RecordBatch>,
    pub settings: &'a SettingValues,
}

/// The types of a statement's result and parameters.
#[derive(Clone)]
pub struct Description {
    pub result: SchemaRef,
    pub parameters: Schema,
}

/// A statement that has its parameters' values and is ready to execute. The name is PostgreSQL's.
pub struct Portal {
    pub(crate) id: String,
    pub(crate) sql: String,
    pub(crate) statement: BoundStatement,
    pub(crate) context: BindContext,
    pub(crate) result_key: Option<ResultKey>,
}

/// The settings and catalog that a statement was bound with. A query keeps them until it ends.
pub(crate) struct BindContext {
    pub(crate) settings: Settings,
    pub(crate) federation: Arc<Federation>,
    pub(crate) time: BindTime,
}

pub fn new_query_id() -> String {
    format!("{:032x}", rand::random::<u128>())
}

impl Portal {
    pub(crate) fn new(
        request: &Request<'_>,
        session: &Session,
        statement: BoundStatement,
        context: BindContext,
    ) -> Self {
        let result_key = result_key(request, session, &statement, &context);
        Self {
            id: request.id.to_owned(),
            sql: request.sql.to_owned(),
            statement,
            context,
            result_key,
        }
    }

    /// The result schema. It has no columns if the statement has no result.
    pub fn schema(&self) -> SchemaRef {
        self.context.settings.wide_numeric.schema(&self.statement.schema)
    }
}

impl QueryService {
    pub async fn bind(
        self: &Arc<Self>,
        request: &Request<'_>,
        session: &Session,
    ) -> Result<Portal> {
        let bind = |request: &Request, namespace: &Namespace, federation: &Arc<_>, settings: &_| {
            let rows = request.values.map(parameters::rows).transpose()?;
            let rows = rows.unwrap_or_else(|| vec![Vec::new()]);
            if let [values] = rows.as_slice()
                && !values.is_empty()
                && let Some(statement) = namespace.service.plan_cache.bind(
                    request,
                    values,
                    (namespace, federation, settings),
                )
            {
                return Ok(statement);
            }
            let Parsed { statement, parameters: wanted } = parse(request.sql)?;
            match rows.first().map(Vec::len) {
                Some(given) if given == wanted => {
                    BoundStatement::of(statement, Some(&rows), namespace, request.settings)
                }
                given => Err(parameters::wrong_count(wanted, given.unwrap_or(0))),
            }
        };
        let (statement, mut context) = self.in_namespace(request, session, bind).await?;
        // Done here, since a client need not ask for the rows of a statement that has none.
        if let Work::Refresh(sources) = &statement.work {
            let outcome = tokio::select! {
                outcome = self.refresh(sources) => outcome,
                error = expire(context.settings.timeout) => Err(error.into()),
            };
            self.recorded(outcome, request, session, &context.time)?;
            context.federation = self.discovery.current();
        }
        Ok(Portal::new(request, session, statement, context))
    }

    /// Whether the portal was bound against the tables and policies that hold now.
    pub fn is_current(&self, portal: &Portal) -> bool {
        Arc::ptr_eq(&portal.context.federation, &self.discovery.current())
    }

    /// A statement with parameters is also planned, so that its first execution is quick.
    pub async fn describe(self: &Arc<Self>, sql: &str, session: &Session) -> Result<Description> {
        let request =
            &Request { id: &new_query_id(), sql, values: None, settings: &session.chosen() };
        let describe = |request: &Request,
                        namespace: &Namespace,
                        federation: &Arc<_>,
                        settings: &_| {
            let scope = (namespace, federation, settings);
            if let Some(known) = namespace.service.plan_cache.description(request, scope) {
                return Ok(Description::clone(&known));
            }
            let bind = |values: Option<&[_]>| {
                let Parsed { statement, parameters } = parse(request.sql)?;
                let values = values.or((parameters == 0).then_some(const { &[Vec::new()] }));
                let bound = BoundStatement::of(statement, values, namespace, request.settings)?;
                Ok::<_, Error>((bound, parameters))
            };
            let (untyped, count) = bind(None)?;
            let parameters = match &untyped.work {
                Work::Run { .. } | Work::Explain { .. } if count > 0 => {
                    parameters::schema(&untyped.parameter_types, count)
                }
                _ => {
                    return Ok(Description { result: untyped.schema, parameters: Schema::empty() });
                }
            };
            // Binding can fail here, since a parameter that defaulted to text may not fit its
            // use.
            let typed = bind(Some(&[parameters::nulls(&parameters)?]));
            let result = typed.map_or(untyped.schema, |(typed, _)| typed.schema);
            let description = Description { result, parameters };
            namespace.service.plan_cache.prepare(request, description.clone(), scope);
            Ok(description)
        };
        let (Description { result, parameters }, context) =
            self.in_namespace(request, session, describe).await?;
        Ok(Description { result: context.settings.wide_numeric.schema(&result), parameters })
    }

    /// Calls `work` with the user's namespace. If a table or a column is missing, the sources that
    /// may hold it are discovered again, and `work` is called once more.
    pub(crate) async fn in_namespace<T: Send + 'static>(
        self: &Arc<Self>,
        request: &Request<'_>,
        session: &Session,
        work: impl Binding<T>,
    ) -> Result<(T, BindContext)> {
        let start = SystemTime::now();
        let attempts = async {
            let settings = self.defaults.resolve(request.settings)?;
            let mut federation = self.discovery.current();
            let (mut outcome, consulted) =
                self.attempt(request, session, &federation, &settings, work.clone()).await?;
            if let Err(error) = &outcome {
                tokio::select! {
                    () = self.look_again(error, &consulted) => {}
                    error = expire(settings.timeout) => return Err(error.into()),
                }
                let earlier = std::mem::replace(&mut federation, self.discovery.current());
                if !Arc::ptr_eq(&earlier, &federation) {
                    (outcome, _) =
                        self.attempt(request, session, &federation, &settings, work).await?;
                }
            }
            Ok((outcome?, settings, federation))
        };
        let outcome = attempts.await;
        let time = start..SystemTime::now();
        metrics::queries::bound(start.elapsed().unwrap_or_default());
        let (result, settings, federation) = self.recorded(outcome, request, session, &time)?;
        Ok((result, BindContext { settings, federation, time }))
    }

    /// Puts a statement that failed before it was executed into the history.
    fn recorded<T>(
        &self,
        outcome: Result<T>,
        request: &Request<'_>,
        Session { user, trace, .. }: &Session,
        time: &BindTime,
    ) -> Result<T> {
        outcome.map_err(Error::of_statement).inspect_err(|error| {
            let profile = QueryProfile::new(query_span(trace, time), false);
            self.history.close(Record::new(request.id, user, request.sql, profile), Some(error));
        })
    }
}
