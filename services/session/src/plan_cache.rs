//! The plans of statements with parameters, kept between executions.
//!
//! The cache only saves time. A planner that has not seen a statement plans it from its text. If a
//! cached plan does not suit the parameter values, the statement is planned with the values as
//! literals.
//!
//! Binding depends on the [`Key`] and on the catalog, which holds the views and policies. So when the
//! catalog changes, a statement is bound again. Its plans are kept unless the bound tree differs, or
//! one of the statement's tables or engines has changed.

use std::num::NonZero;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use lru::LruCache;
use tributary_catalog::{Costs, Engine, VirtualTable};
use tributary_connector_api::Connector;
use tributary_coordinator::{Parameters, PreparedPlans};
use tributary_federation::Federation;
use tributary_ir::{Attribute, Fragment, Interrupt, Operator, QueryPlan, Visibility, param};
use tributary_sql::Parameters::{Typed, Untyped};
use tributary_telemetry::metrics::queries::{PlanLookup, looked_up_plan};

use crate::bind::{Description, Request};
use crate::bound::{BoundStatement, Work, schema_of};
use crate::namespace::Namespace;
use crate::settings::Settings;
use crate::sql::{
    Parsed, Statement, TablesRead, bind, bind_visible, has_copied_view, parameters, parse, retype,
};
use crate::{Result, SettingValues, User};

const MAX_STATEMENTS: NonZero<usize> = NonZero::new(256).unwrap();
const MAX_SQL_BYTES: usize = 8 << 10;

pub(crate) struct PlanCache(Mutex<LruCache<Key, Entry>>);

/// What a statement is bound against.
type Scope<'a> = (&'a Namespace<'a>, &'a Arc<Federation>, &'a Settings);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    sql: String,
    /// The name and the groups, which decide the policies that apply.
    user: User,
    settings: SettingValues,
    is_postgres: bool,
}

impl Key {
    /// `None` for a statement that is too long to be kept.
    fn of(request: &Request<'_>, namespace: &Namespace) -> Option<Self> {
        (request.sql.len() <= MAX_SQL_BYTES).then(|| Self {
            sql: request.sql.to_owned(),
            user: namespace.user.clone(),
            settings: request.settings.clone(),
            is_postgres: namespace.is_postgres(),
        })
    }
}

#[derive(Clone)]
struct Entry {
    /// What the statement was last bound against.
    federation: Weak<Federation>,
    /// `None` if the statement cannot be planned without its parameter values.
    plan: Option<Arc<CachedPlan>>,
    /// Set once the statement has been described. Some drivers ask before every execution.
    description: Option<Arc<Description>>,
}

impl Entry {
    fn is_of(&self, federation: &Arc<Federation>) -> bool {
        self.federation.as_ptr() == Arc::as_ptr(federation)
    }
}

/// All that a statement's plans depend on, besides its key.
#[derive(PartialEq)]
struct Dependencies {
    tables: Vec<(Arc<VirtualTable>, Visibility)>,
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

struct CachedPlan {
    /// The plan, with placeholders for the parameters.
    plan: Arc<QueryPlan>,
    prepared: Arc<PreparedPlans>,
    dependencies: Dependencies,
    types: Vec<DataType>,
    printed_parameters: Vec<(usize, DataType)>,
    schema: SchemaRef,
    read: Arc<TablesRead>,
    /// Whether a value that is given as text may be read as its parameter's type.
    reads_text: bool,
    /// See [`Work::Explain`].
    visible: Option<Arc<QueryPlan>>,
    /// Set for EXPLAIN: whether it has ANALYZE.
    explain: Option<bool>,
}

impl Default for PlanCache {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MAX_STATEMENTS)))
    }
}

impl PlanCache {
    /// The statement with its values, if it can use kept plans. They are made if they are missing.
    pub(crate) fn bind(
        &self,
        request: &Request<'_>,
        values: &[ScalarValue],
        (namespace, federation, settings): Scope,
    ) -> Option<BoundStatement> {
        let entry = Key::of(request, namespace)
            .map(|key| self.entry(key, (namespace, federation, settings)));
        let statement = entry.and_then(|it| it.plan?.with_values(values, namespace));
        // An interrupted binding may start again, and is counted then.
        if !Interrupt::current().is_raised() {
            looked_up_plan(if statement.is_some() {
                PlanLookup::Hit
            } else {
                PlanLookup::Bypassed
            });
        }
        statement
    }

    pub(crate) fn description(
        &self,
        request: &Request<'_>,
        (namespace, federation, _): Scope,
    ) -> Option<Arc<Description>> {
        let key = Key::of(request, namespace)?;
        self.entries().get(&key).filter(|it| it.is_of(federation))?.description.clone()
    }

    /// Keeps a statement's description, and makes its plans so that its first execution is quick.
    pub(crate) fn prepare(&self, request: &Request<'_>, description: Description, scope: Scope) {
        let Some(key) = Key::of(request, scope.0) else { return };
        let entry = self.entry(key.clone(), scope);
        self.keep(key, Entry { description: Some(Arc::new(description)), ..entry });
    }

    /// The statement's entry, which is first made if it is missing or stale.
    fn entry(&self, key: Key, (namespace, federation, settings): Scope) -> Entry {
        let earlier = match self.entries().get(&key).cloned() {
            Some(entry) if entry.is_of(federation) => return entry,
            entry => entry.and_then(|it| it.plan),
        };
        let plan =
            || CachedPlan::new(&key.sql, namespace, federation, settings, earlier.as_deref());
        // An error is ignored here. It is reported when the statement is planned with its values.
        let plan = plan().ok().flatten().map(Arc::new);
        let entry = Entry { federation: Arc::downgrade(federation), plan, description: None };
        self.keep(key, entry.clone());
        entry
    }

    /// What was made under an interrupt may lack its plan or its types.
    fn keep(&self, key: Key, entry: Entry) {
        if !Interrupt::current().is_raised() {
            self.entries().put(key, entry);
        }
    }

    fn entries(&self) -> MutexGuard<'_, LruCache<Key, Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Dependencies {
    fn of(plan: &QueryPlan, federation: &Federation) -> Self {
        let catalog = &federation.catalog;
        let tables =
            plan.tree.scans().map(|it| (Arc::clone(&it.table), it.visibility)).collect_vec();
        let version = |schema: &str, engine: &str| EngineVersion {
            engine: catalog.engines.get(engine).cloned(),
            measured: catalog.sources.get(schema).and_then(|it| it.costs.get(engine)).copied(),
            connector: federation.connector(engine).ok().as_ref().map(Arc::downgrade),
        };
        let engines = tables
            .iter()
            .flat_map(|(table, _)| table.copies().map(|copy| version(&table.schema, &copy.engine)))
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
        let (bound, read) = bind(namespace, *query.clone(), Typed(&types))?;
        let may_read_copied_view =
            namespace.admits_copied_views && has_copied_view(namespace.catalog, &read);
        if bound.is_momentary || may_read_copied_view || has_pattern_above_barrier(&bound.plan.tree)
        {
            return Ok(None);
        }
        let visible = || bind_visible(namespace, *query, Typed(&types));
        let visible = (explain.is_some() && read.has_secrets()).then(visible).transpose()?;
        let schema = match explain {
            Some(_) => BoundStatement::explain_schema(),
            None => schema_of(&bound),
        };
        let dependencies = Dependencies::of(&bound.plan, federation);
        let prepared = match earlier.filter(|it| it.dependencies == dependencies) {
            Some(unchanged) => {
                looked_up_plan(PlanLookup::Revalidated);
                Some(Arc::clone(&unchanged.prepared))
            }
            None => {
                let coordinator = &namespace.service.coordinator;
                let prepared = coordinator.prepare(&bound.plan, federation, &settings.options)?;
                prepared.inspect(|_| looked_up_plan(PlanLookup::Miss))
            }
        };
        Ok(prepared.map(|prepared| Self {
            reads_text: has_one_reading(&bound.plan.tree),
            plan: Arc::new(bound.plan),
            prepared,
            dependencies,
            types,
            printed_parameters: bound.printed_parameters,
            schema,
            read: Arc::new(read),
            visible,
            explain,
        }))
    }

    /// Binds `values` to the plan. `None` unless converting each value to its parameter's type
    /// leaves the results of comparisons unchanged.
    fn with_values(&self, values: &[ScalarValue], namespace: &Namespace) -> Option<BoundStatement> {
        if values.len() != self.types.len() {
            return None;
        }
        let values = values.iter().zip(&self.types).map(|(value, to)| match value {
            ScalarValue::Utf8(Some(text)) if self.reads_text && !to.is_string() => {
                retype::read(text, to, namespace)
            }
            _ => retype::retyped(value, to),
        });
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
            read: Arc::clone(&self.read),
            parameter_types: Vec::new(),
            declarations: Default::default(),
            over_copied_views: None,
            is_repeatable: self.explain.is_none(),
            parameters: Some(Parameters { prepared, values }),
            work: match self.explain {
                Some(analyze) => Work::Explain { plan, visible: self.visible.clone(), analyze },
                None => Work::Run { plan, later: None },
            },
        })
    }
}

/// Whether the tree has a security barrier, and a `LIKE` whose pattern is a parameter. Some patterns
/// fail, so only its value shows whether such a condition may pass the barrier and reach an index.
fn has_pattern_above_barrier(tree: &Fragment) -> bool {
    let is_open =
        |it: &Expr| matches!(it, Expr::Like(like) if param::position(&like.pattern).is_some());
    tree.any(&|it| matches!(it, Operator::SecurityBarrier))
        && tree.any(&|operator| operator.exprs().iter().any(|it| holds(it, is_open)))
}

/// Whether text in place of each parameter would be read as one type. In `at = $1 OR day = $1` a
/// literal is read twice, as a timestamp and as a date, but the plan casts `day` instead.
fn has_one_reading(tree: &Fragment) -> bool {
    let (mut uses, mut has_cast) = (Vec::new(), false);
    let exprs = tree.nodes().into_iter().flat_map(|node| node.operator.exprs());
    for expr in exprs.filter(|it| param::first_in(it).is_some()) {
        let _never_fails = expr.exists(|part| {
            uses.extend(param::position(part));
            has_cast |= matches!(part, Expr::Cast(_));
            Ok(false)
        });
    }
    !has_cast || uses.iter().all_unique()
}

fn holds(expr: &Expr, test: impl Fn(&Expr) -> bool) -> bool {
    expr.exists(|part| Ok(test(part))).unwrap_or(true)
}
