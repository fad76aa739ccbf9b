//! Plans queries against recorded statistics, with no server. The golden plans are made with it.
//!
//! `plans MANIFEST` prints the catalog that the manifest's engines have. `plans MANIFEST CATALOG
//! PUSHDOWN SQL…` prints a JSON array with each query's plan, and contacts no engine.

use std::error::Error;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{Ident, Statement};
use tokio::sync::watch;
use tributary_catalog::{Catalog, NamedType};
use tributary_coordinator::{Coordinator, CoordinatorConfig, Query};
use tributary_discovery::{Inputs, Live, Manifests, Role, resolve};
use tributary_execution::{Executor, ExecutorConfig, QueryProfile, Resources};
use tributary_optimizer::Options;
use tributary_sql::{Context, Names, Parameters, Table, tokenize};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let inputs = |manifest: &String| Inputs { paths: vec![manifest.into()], sources: Vec::new() };
    let output = match arguments.as_slice() {
        [manifest] => {
            serde_json::to_string(&resolve(Manifests::load(&inputs(manifest))?).await.0.catalog)?
        }
        [manifest, catalog, pushdown, queries @ ..] => {
            let options = Options { pushdown: pushdown.parse()?, ..Options::default() };
            serde_json::to_string(&plans(inputs(manifest), catalog, options, queries).await?)?
        }
        _ => return Err("usage: plans MANIFEST [CATALOG PUSHDOWN SQL...]".into()),
    };
    println!("{output}");
    Ok(())
}

async fn plans(
    inputs: Inputs,
    catalog: &str,
    options: Options,
    queries: &[String],
) -> Result<Vec<String>, Box<dyn Error>> {
    let mut federation = Live::start(inputs, Role::Worker).await?.current();
    Arc::make_mut(&mut federation).catalog = serde_json::from_slice(&std::fs::read(catalog)?)?;
    let executor = Executor::new(ExecutorConfig {
        resources: Resources { memory_limit: None, spill_limit: 0, threads: 1 },
        workers: watch::channel(Vec::new()).1,
        cluster_key: None,
        cluster_tls: None,
    })?;
    let planners = watch::channel(1).1;
    let coordinator =
        Coordinator::new(CoordinatorConfig { executor, planners, has_operator: false });
    let mut plans = Vec::new();
    for sql in queries {
        let Some(Statement::Query(query)) = tokenize(sql)?.statements()?.pop() else {
            return Err(format!("{sql} is not a query").into());
        };
        let mut context = Context::new(coordinator.session_state(), Parameters::Values(&[]));
        let relation = context.bind(*query, &mut BareNames(&federation.catalog))?;
        let plan = Arc::new(context.finish(relation)?.plan);
        let (federation, options) = (Arc::clone(&federation), options.clone());
        plans.push(
            coordinator
                .explain(
                    Query {
                        id: String::new(),
                        account: Default::default(),
                        plan,
                        parameters: None,
                        federation,
                        options,
                        workers: None,
                        delivery: None,
                        freshness: Default::default(),
                        profile: QueryProfile::new(Default::default(), false),
                    },
                    false,
                )
                .await?,
        );
    }
    Ok(plans)
}

struct BareNames<'a>(&'a Catalog);

impl Names for BareNames<'_> {
    fn table(&mut self, written: &[Ident], context: &mut Context) -> tributary_sql::Result<Table> {
        let named =
            |name: &Ident| self.0.sources.values().find_map(|it| it.tables.get(&name.value));
        let table = written.last().and_then(named);
        let table = table.ok_or_else(|| tributary_sql::Error::unsupported("this table"))?;
        let (schema, name) = (table.schema.clone(), table.name.clone());
        Ok(Table { schema, name, relation: context.scan(table), primary_key: Vec::new() })
    }

    fn enum_type(&self, _name: &str) -> Option<NamedType> {
        None
    }

    fn session_value(&self, _: &str) -> Option<ScalarValue> {
        None
    }
}
