//! The plans of statements with parameters, kept between executions.
//!
//! They only save time. A planner that has not seen a statement makes them again from its text, and
//! whatever they cannot serve is planned as if its values had been written in place.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::scalar::ScalarValue;
use tributary_connectors::Federation;
use tributary_execution::{Parameters, Prepared};
use tributary_ir::QueryPlan;
use tributary_sql::Parameters::{Typed, Untyped};

use crate::namespace::Namespace;
use crate::planned::{Outline, Work, schema_of};
use crate::planner::Request;
use crate::settings::Settings;
use crate::sql::{Parsed, Statement, bind, parameters, parse};
use crate::{Choices, Result, User};

const MOST_STATEMENTS: usize = 256;
const MOST_SQL_BYTES: usize = 8 << 10;

/// The most recently used first.
#[derive(Default)]
pub(crate) struct KeptPlans(Mutex<VecDeque<Entry>>);

/// All that decides what a statement means, and what was made of it.
struct Entry {
    sql: String,
    user: User,
    choices: Choices,
    federation: Weak<Federation>,
    /// `None` if it cannot be planned without its values.
    kept: Option<Arc<Kept>>,
}

pub(crate) struct Kept {
    /// With parameters.
    plan: Arc<QueryPlan>,
    prepared: Arc<Prepared>,
    types: Vec<DataType>,
    printed_parameters: Vec<(usize, DataType)>,
    schema: SchemaRef,
    tables: BTreeSet<String>,
    /// Set for EXPLAIN: whether it has ANALYZE.
    explain: Option<bool>,
}

impl KeptPlans {
    /// Makes them if they are not there.
    pub(crate) fn of(
        &self,
        request: &Request<'_>,
        namespace: &Namespace,
        federation: &Arc<Federation>,
        settings: &Settings,
    ) -> Option<Arc<Kept>> {
        let Request { sql, user, choices, .. } = *request;
        if sql.len() > MOST_SQL_BYTES {
            return None;
        }
        let mut entries = self.entries();
        let same = |it: &Entry| it.sql == sql && it.user == *user && it.choices == *choices;
        let found = entries.iter().position(same).and_then(|at| entries.remove(at));
        let entry = match found.filter(|it| it.federation.as_ptr() == Arc::as_ptr(federation)) {
            Some(entry) => entry,
            None => {
                drop(entries);
                // A fault in the statement is reported when it is planned with its values.
                let kept = Kept::new(sql, namespace, federation, settings).ok().flatten();
                entries = self.entries();
                entries.truncate(MOST_STATEMENTS - 1);
                let (user, choices) = (user.clone(), choices.clone());
                let federation = Arc::downgrade(federation);
                Entry { sql: sql.to_owned(), user, choices, federation, kept: kept.map(Arc::new) }
            }
        };
        let kept = entry.kept.clone();
        entries.push_front(entry);
        kept
    }

    fn entries(&self) -> MutexGuard<'_, VecDeque<Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Kept {
    fn new(
        sql: &str,
        namespace: &Namespace,
        federation: &Federation,
        settings: &Settings,
    ) -> Result<Option<Self>> {
        let Parsed { statement, parameters: count } = parse(sql)?;
        let (query, explain) = match statement {
            Statement::Query(query) => (query, None),
            Statement::Explain { query, analyze } => (query, Some(analyze)),
            _ => return Ok(None),
        };
        let (untyped, _) = bind(namespace, *query.clone(), Untyped)?;
        let types = parameters::schema(&untyped.parameter_types, count);
        let types: Vec<_> = types.fields().iter().map(|it| it.data_type().clone()).collect();
        let (bound, reading) = bind(namespace, *query, Typed(&types))?;
        // Whether a predicate may pass a policy's filter is decided with its values.
        if reading.restricted || bound.is_momentary {
            return Ok(None);
        }
        let schema = match explain {
            Some(_) => Outline::explain_schema(),
            None => schema_of(&bound),
        };
        let executor = &namespace.planner.executor;
        Ok(executor.prepare(&bound.plan, federation, &settings.placement)?.map(|prepared| Self {
            plan: Arc::new(bound.plan),
            prepared,
            types,
            printed_parameters: bound.printed_parameters,
            schema,
            tables: reading.tables,
            explain,
        }))
    }

    /// `None` unless every value compares in its parameter's type just as it does in its own.
    pub(crate) fn outline(&self, values: &[ScalarValue]) -> Option<Outline> {
        if values.len() != self.types.len() {
            return None;
        }
        let values = values.iter().zip(&self.types).map(|(value, to)| retyped(value, to));
        let values: Vec<_> = values.collect::<Option<_>>()?;
        if !self
            .printed_parameters
            .iter()
            .all(|(at, of)| tributary_sql::is_printed(&values[*at], of))
        {
            return None;
        }
        let (prepared, plan) = (Arc::clone(&self.prepared), Arc::clone(&self.plan));
        Some(Outline {
            schema: Arc::clone(&self.schema),
            tables: self.tables.clone(),
            is_restricted: false,
            parameter_types: Vec::new(),
            parameters: Some(Parameters { prepared, values }),
            work: match self.explain {
                Some(analyze) => Work::Explain { plan, analyze },
                None => Work::Run { plan, later: None },
            },
        })
    }
}

fn retyped(value: &ScalarValue, to: &DataType) -> Option<ScalarValue> {
    let from = value.data_type();
    let is_exact_number = |it: &DataType| it.is_integer() || it.is_decimal();
    let is_akin = from == *to
        || (is_exact_number(&from) && is_exact_number(to))
        || (from.is_string() && to.is_string());
    let retyped = value.cast_to(to).ok().filter(|it| is_akin && !it.is_null())?;
    (retyped.cast_to(&from).ok()? == *value).then_some(retyped)
}
