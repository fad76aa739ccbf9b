//! The plans of statements with parameters, kept between executions.
//!
//! The cache only saves time. A planner that has not seen a statement plans it from its text. If a
//! cached plan does not suit the parameter values, the statement is planned with the values as
//! literals.
//!
//! When the catalog changes, a statement is bound again. Its plans are kept unless the bound tree
//! differs, or one of the statement's tables or engines has changed.

use std::collections::BTreeSet;
use std::num::NonZero;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use lru::LruCache;
use tributary_catalog::{Costs, Engine, VirtualTable};
use tributary_connector_api::Connector;
use tributary_coordinator::{Parameters, PreparedPlans};
use tributary_federation::Federation;
use tributary_ir::{Attribute, Fragment, Operator, QueryPlan};
use tributary_sql::Parameters::{Typed, Untyped};

use crate::bind::Request;
use crate::bound::{BoundStatement, Work, schema_of};
use crate::namespace::Namespace;
use crate::settings::Settings;
use crate::sql::{Parsed, Statement, bind, parameters, parse};
use crate::{Result, SettingValues, User};

const MAX_STATEMENTS: NonZero<usize> = NonZero::new(256).unwrap();
const MAX_SQL_BYTES: usize = 8 << 10;

pub(crate) struct PlanCache(Mutex<LruCache<Key, Entry>>);

#[derive(PartialEq, Eq, Hash)]
struct Key {
    sql: String,
    user: User,
    settings: SettingValues,
}

#[derive(Clone)]
struct Entry {
    /// What the statement was last bound against.
    federation: Weak<Federation>,
    /// `None` if the statement cannot be planned without its parameter values.
    plan: Option<Arc<CachedPlan>>,
}

/// All that a statement's plans depend on, besides its key.
#[derive(PartialEq)]
struct Dependencies {
    tables: Vec<Arc<VirtualTable>>,
    /// One for each copy of each table.
    engines: Vec<EngineVersion>,
    /// The bound tree, as each operator with its columns. Views and enums are already expanded.
    operators: Vec<(Option<Arc<Operator>>, Vec<Attribute>)>,
    outputs: Vec<Attribute>,
}

struct EngineVersion {
    engine: Option<Engine>,
    measured: Option<Costs>,
    connector: Option<Weak<dyn Connector>>,
}

pub(crate) struct CachedPlan {
    /// The plan, with placeholders for the parameters.
    plan: Arc<QueryPlan>,
    prepared: Arc<PreparedPlans>,
    dependencies: Dependencies,
    types: Vec<DataType>,
    printed_parameters: Vec<(usize, DataType)>,
    schema: SchemaRef,
    tables: BTreeSet<String>,
    /// Set for EXPLAIN: whether it has ANALYZE.
    explain: Option<bool>,
}

impl Default for PlanCache {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MAX_STATEMENTS)))
    }
}

impl PlanCache {
    /// Returns the statement's cached plans, and first creates them if they are missing or stale.
    pub(crate) fn get(
        &self,
        request: &Request<'_>,
        namespace: &Namespace,
        federation: &Arc<Federation>,
        settings: &Settings,
    ) -> Option<Arc<CachedPlan>> {
        if request.sql.len() > MAX_SQL_BYTES {
            return None;
        }
        let (sql, user) = (request.sql.to_owned(), namespace.user.clone());
        let key = Key { sql, user, settings: request.settings.clone() };
        let earlier = match self.entries().get(&key).cloned() {
            Some(entry) if entry.federation.as_ptr() == Arc::as_ptr(federation) => {
                return entry.plan;
            }
            entry => entry.and_then(|it| it.plan),
        };
        let plan =
            || CachedPlan::new(&key.sql, namespace, federation, settings, earlier.as_deref());
        // An error is ignored here. It is reported when the statement is planned with its values.
        let plan = tokio::task::block_in_place(plan).ok().flatten().map(Arc::new);
        let entry = Entry { federation: Arc::downgrade(federation), plan: plan.clone() };
        self.entries().put(key, entry);
        plan
    }

    fn entries(&self) -> MutexGuard<'_, LruCache<Key, Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Dependencies {
    fn of(plan: &QueryPlan, federation: &Federation) -> Self {
        let catalog = &federation.catalog;
        let tables = plan.tree.scans().map(|scan| Arc::clone(&scan.table)).collect_vec();
        let version = |schema: &str, engine: &str| EngineVersion {
            engine: catalog.engines.get(engine).cloned(),
            measured: catalog.sources.get(schema).and_then(|it| it.costs.get(engine)).copied(),
            connector: federation.connector(engine).ok().as_ref().map(Arc::downgrade),
        };
        let engines = tables
            .iter()
            .flat_map(|table| table.copies().map(|copy| version(&table.schema, &copy.engine)))
            .collect();
        // Scans compare by pointer, so they are left out here and `tables` is compared instead.
        let operator = |node: &Fragment| {
            let is_scan = matches!(*node.operator, Operator::Scan(_));
            ((!is_scan).then(|| Arc::clone(&node.operator)), node.columns.clone())
        };
        let operators = plan.tree.nodes().into_iter().map(operator).collect();
        Self { tables, engines, operators, outputs: plan.outputs.clone() }
    }
}

impl PartialEq for EngineVersion {
    fn eq(&self, other: &Self) -> bool {
        let address = |it: &Self| it.connector.as_ref().map(|it| it.as_ptr().addr());
        self.engine == other.engine
            && self.measured == other.measured
            && address(self) == address(other)
    }
}

impl CachedPlan {
    fn new(
        sql: &str,
        namespace: &Namespace,
        federation: &Federation,
        settings: &Settings,
        earlier: Option<&Self>,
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
        let (bound, tables_read) = bind(namespace, *query, Typed(&types))?;
        // Whether a predicate may pass a policy's filter is decided with its values.
        if tables_read.restricted || bound.is_momentary {
            return Ok(None);
        }
        let schema = match explain {
            Some(_) => BoundStatement::explain_schema(),
            None => schema_of(&bound),
        };
        let dependencies = Dependencies::of(&bound.plan, federation);
        let prepared = match earlier.filter(|it| it.dependencies == dependencies) {
            Some(unchanged) => Some(Arc::clone(&unchanged.prepared)),
            None => {
                namespace.service.coordinator.prepare(&bound.plan, federation, &settings.options)?
            }
        };
        Ok(prepared.map(|prepared| Self {
            plan: Arc::new(bound.plan),
            prepared,
            dependencies,
            types,
            printed_parameters: bound.printed_parameters,
            schema,
            tables: tables_read.tables,
            explain,
        }))
    }

    /// Binds `values` to the plan. `None` unless converting each value to its parameter's type
    /// leaves the results of comparisons unchanged.
    pub(crate) fn with_values(&self, values: &[ScalarValue]) -> Option<BoundStatement> {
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
        Some(BoundStatement {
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
