//! Runs the cases in `tests/plans`: SQL in, and a plan or an error out. They need no server.
//! `REWRITE=1 cargo test --workspace --test plans` writes down what the code gives today.
//!
//! | directive | shows |
//! | --- | --- |
//! | `types` | the result's columns |
//! | `bind` | the tree as the binder made it |
//! | `normalize` | the tree that the search is given |
//! | `place`, or `place pushdown=always` | `EXPLAIN` |
#![expect(clippy::unwrap_used, reason = "these are tests")]

mod feedback;
mod scaling;

use std::sync::Arc;

use datadriven::TestCase;
use datafusion::common::ScalarValue;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::sql::sqlparser::ast::{Ident, Statement};
use itertools::Itertools;
use tributary_catalog::{
    Catalog, Column, Index, NamedType, Semantics, Table, TableCopy, VirtualTable,
};
use tributary_ir::{Operator, QueryPlan};
use tributary_optimizer::{
    Engines, Feedback, Interrupt, Options, Placement, explain, normalize, outline, place,
};
use tributary_sql::{Context, Names, Parameters, Relation, Result, tokenize};

/// Each with its engine and its rows. The first column is the primary key, and `!` is NOT NULL.
const TABLES: [(&str, &str, f64, &str); 4] = [
    ("shop", "one", 1e3, "id Int32!, city Utf8, cap Int32, tags List(Utf8)"),
    ("staff", "one", 1e4, "id Int32!, shop Int32, boss Int32, pay Int32, name Utf8"),
    ("sale", "two", 1e7, "id Int64!, shop Int32!, qty Int32, day Date32, price Decimal128(9,2)"),
    ("refund", "two", 1e5, "id Int64!, sale Int64, rate Float64"),
];
/// What a policy shows of `staff`, under this name.
const RESTRICTED: (&str, &str) = ("visible_staff", "SELECT * FROM staff WHERE shop = 7");

#[test]
fn plans() {
    let (session, tables) = (session(), TABLES.map(table));
    datadriven::walk("tests/plans", |file| {
        file.run(|case| {
            outcome(case, &session, &tables).unwrap_or_else(|error| {
                let place = error.position.map(|it| format!(" at {}:{}", it.line, it.column));
                format!("error {}{}: {error}\n", error.state.code(), place.unwrap_or_default())
            })
        });
    });
}

fn outcome(
    case: &mut TestCase,
    session: &SessionState,
    tables: &[Arc<VirtualTable>],
) -> Result<String> {
    let pushdown =
        case.args.remove("pushdown").map(|it| it[0].parse().unwrap()).unwrap_or_default();
    let mut context = Context::new(session, Parameters::Untyped);
    let relation = bind(&case.input, &mut context, tables)?;
    let bound = context.finish(relation)?;
    let normalized = || {
        normalize(bound.plan.clone(), &SimplifyContext::builder().build(), &Interrupt::default())
    };
    Ok(match case.directive.as_str() {
        "types" => {
            let columns = bound
                .names
                .iter()
                .zip(&bound.plan.outputs)
                .map(|(name, it)| format!("{name}: {}\n", it.data_type()));
            let parameters = bound
                .parameter_types
                .iter()
                .zip(1..)
                .map(|(of, number)| format!("${number}: {of:?}\n"));
            columns.chain(parameters).collect()
        }
        "bind" => outline(&bound.plan.tree),
        "normalize" => outline(&normalized()?.tree),
        "place" => {
            let options = Options { pushdown, ..Options::default() };
            let placement = placed(&normalized()?, &Feedback::default(), &options);
            // The estimates would change with every constant of the cost model.
            let text = explain(&placement, &Default::default());
            let lines = text.lines().filter(|it| !it.starts_with("Estimated time"));
            lines.flat_map(|it| [it.split("  (estimated").next().unwrap(), "\n"]).collect()
        }
        other => panic!("no directive {other}"),
    })
}

fn session() -> SessionState {
    tributary_functions::register(SessionStateBuilder::new_with_default_features()).build()
}

fn engines<'a>(catalog: &'a Catalog, feedback: &'a Feedback) -> Engines<'a> {
    Engines { catalog, feedback, dialects: ["one", "two"].map(|it| (it, postgres(it))).into() }
}

fn bound(sql: &str, tables: &[Arc<VirtualTable>]) -> QueryPlan {
    let session = session();
    let mut context = Context::new(&session, Parameters::Untyped);
    let relation = bind(sql, &mut context, tables).unwrap();
    context.finish(relation).unwrap().plan
}

fn normalized(sql: &str, tables: &[Arc<VirtualTable>]) -> QueryPlan {
    normalize(bound(sql, tables), &SimplifyContext::builder().build(), &Interrupt::default())
        .unwrap()
}

fn placed(plan: &QueryPlan, feedback: &Feedback, options: &Options) -> Placement {
    place(plan, &engines(&Catalog::default(), feedback), options, &Interrupt::default()).unwrap()
}

fn bind(sql: &str, context: &mut Context, tables: &[Arc<VirtualTable>]) -> Result<Relation> {
    let Some(Statement::Query(query)) = tokenize(sql)?.statements()?.pop() else {
        panic!("no query")
    };
    context.bind(*query, &mut Tables(tables))
}

fn postgres(engine: &str) -> Arc<dyn tributary_ir::Dialect> {
    let spec =
        serde_json::json!({"postgres": {"host": "db.invalid", "database": "d", "user": "u"}});
    let spec: tributary_crds::QueryEngineSpec = serde_json::from_value(spec).unwrap();
    tributary_connectors::connect(engine, &spec, &Default::default()).unwrap().dialect()
}

fn table((name, engine, rows, columns): (&str, &str, f64, &str)) -> Arc<VirtualTable> {
    let column = |written: &str| {
        let (name, data_type) = written.split_once(' ').unwrap();
        Column {
            name: name.into(),
            data_type: data_type.trim_end_matches('!').parse().unwrap(),
            nullable: !data_type.ends_with('!'),
            native_type: String::new(),
            named_type: None,
            semantics: Semantics::Exact,
            statistics: Default::default(),
            details: Default::default(),
        }
    };
    // The key, and the column that refers to another table's.
    let mut indexes = Vec::from([0, 1].map(|at| Index { columns: vec![at], unique: at == 0 }));
    // Each shop's sales by day.
    indexes.extend((name == "sale").then(|| Index { columns: vec![1, 3], unique: false }));
    let columns = columns.split(", ").map(column).collect_vec();
    let table = Table {
        name: name.into(),
        columns,
        rows,
        primary_key: vec![0],
        indexes,
        ..Table::default()
    };
    let authority = TableCopy { engine: engine.into(), table: Arc::new(table) };
    Arc::new(VirtualTable {
        schema: engine.into(),
        name: name.into(),
        authority,
        replicas: Vec::new(),
    })
}

struct Tables<'a>(&'a [Arc<VirtualTable>]);

impl Names for Tables<'_> {
    fn table(&mut self, written: &[Ident], context: &mut Context) -> Result<tributary_sql::Table> {
        let name = written.last().unwrap().value.clone();
        if name == RESTRICTED.0 {
            let Relation { tree, columns } = bind(RESTRICTED.1, context, self.0)?;
            let relation = Relation { tree: tree.then(Operator::SecurityBarrier), columns };
            return Ok(tributary_sql::Table {
                schema: "one".into(),
                name,
                relation,
                primary_key: Vec::new(),
            });
        }
        let table = self.0.iter().find(|it| it.name == name).unwrap();
        let (schema, relation) = (table.schema.clone(), context.scan(table));
        Ok(tributary_sql::Table { schema, name, relation, primary_key: vec!["id".into()] })
    }

    fn enum_type(&self, _name: &str) -> Option<NamedType> {
        None
    }

    fn session_value(&self, _: &str) -> Option<ScalarValue> {
        None
    }
}
