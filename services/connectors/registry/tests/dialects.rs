//! Runs the cases in `tests/dialects`: SQL in, and an engine's request or its refusal out.
//! They need no server. `REWRITE=1 cargo test --workspace --test dialects` records today's output.
//!
//! The whole query is offered to the dialect, so no cost decides what is pushed.
//!
//! | directive | its input | does |
//! | --- | --- | --- |
//! | `engine` | a QueryEngine's spec, as JSON | chooses the dialect for the cases after it |
//! | `engine tributary` | none | the same, for a Flight SQL server that says it is a Tributary |
//! | `table` | a name, and then a column on each line | defines a table; see [`table`] |
//! | `write` | a query | shows its request |
//! | `slice` | a query | shows its requests for three slices |
//! | `keys` | a query, and then a JSON array of keys for each of its columns | shows its request as planned, with the keys, and for all rows |
#![expect(clippy::unwrap_used, reason = "these are tests")]

use std::collections::HashMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use datadriven::TestCase;
use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::common::ScalarValue;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::sql::sqlparser::ast::{Ident, Statement};
use itertools::Itertools;
use tributary_catalog::{Column, NamedType, Slicing, Table, TableCopy, VirtualTable};
use tributary_ir::{
    AttributeLookup, Dialect, Exact, Fragment, KeyTerm, Operator, QueryPlan, Refusal,
    SourceRequest, SourceStatement, column,
};
use tributary_optimizer::normalize;
use tributary_sql::{Context, Names, Parameters, tokenize};

const ENGINE: &str = "engine";

#[test]
fn dialects() {
    let session = SessionStateBuilder::new_with_default_features();
    let session = tributary_functions::register(session).build();
    datadriven::walk("tests/dialects", |file| {
        let mut fixture = Fixture { session: &session, dialect: None, tables: HashMap::new() };
        file.run(|case| fixture.run(case).unwrap_or_else(|it| format!("refused: {it}\n")));
    });
}

/// What the earlier cases of a file have set up.
struct Fixture<'a> {
    session: &'a SessionState,
    dialect: Option<Arc<dyn Dialect>>,
    tables: HashMap<String, Arc<VirtualTable>>,
}

impl Fixture<'_> {
    fn run(&mut self, case: &mut TestCase) -> Exact {
        let lines = match case.directive.as_str() {
            "engine" => {
                self.dialect = Some(match case.args.remove("tributary") {
                    Some(_) => tributary_flight_sql::dialect_for(true),
                    None => dialect(&case.input),
                });
                vec!["ok".to_owned()]
            }
            "table" => {
                let table = table(&case.input);
                self.tables.insert(table.name.clone(), Arc::new(table));
                vec!["ok".to_owned()]
            }
            "write" => vec![self.request(&self.write(&self.plan(&case.input))?, None)?],
            "slice" => self.slices(&case.input)?,
            "keys" => self.keys(&case.input)?,
            other => panic!("no directive {other}"),
        };
        Ok(lines.join("\n") + "\n")
    }

    fn slices(&self, sql: &str) -> Exact<Vec<String>> {
        let plan = self.plan(sql);
        self.check(&plan.tree, &plan.attributes.in_engine(ENGINE))?;
        [(Unbounded, Excluded(10)), (Included(10), Excluded(20)), (Included(20), Unbounded)]
            .into_iter()
            .map(|range| self.dialect().write_slice(&plan.tree, range))
            .collect()
    }

    fn keys(&self, input: &str) -> Exact<Vec<String>> {
        let (sql, keys) = input.split_once('\n').unwrap();
        let mut plan = self.plan(sql);
        plan.tree = plan.tree.then(Operator::KeyFilter(plan.outputs.iter().map(column).collect()));
        let statement = self.write(&plan)?;
        let terms = &statement.runtime_filter.as_ref().unwrap().terms;
        let keys = keys.lines().zip_eq(terms).map(|(json, term)| array(json, term)).collect_vec();
        Ok(vec![
            format!("planned: {}", statement.filled("<keys>")),
            format!("with keys: {}", self.request(&statement, Some(&keys))?),
            format!("all rows: {}", self.request(&statement, None)?),
        ])
    }

    fn plan(&self, sql: &str) -> QueryPlan {
        let Some(Statement::Query(query)) = tokenize(sql).unwrap().statements().unwrap().pop()
        else {
            panic!("not a query: {sql}")
        };
        let mut context = Context::new(self.session, Parameters::Untyped);
        let relation = context.bind(*query, &mut Tables(&self.tables));
        let relation = relation.unwrap_or_else(|error| panic!("{sql}: {error}"));
        let plan = context.finish(relation).unwrap().plan;
        let mut plan =
            normalize(plan, &SimplifyContext::builder().build(), &Default::default()).unwrap();
        // The sort for the client always runs here. A limit below it has the same order.
        if let Operator::Sort(_) = plan.tree.operator.as_ref() {
            plan.tree = plan.tree.inputs.remove(0);
        }
        plan
    }

    fn write(&self, plan: &QueryPlan) -> Exact<SourceStatement> {
        self.check(&plan.tree, &plan.attributes.in_engine(ENGINE))?;
        Ok(self.dialect().write(&plan.tree).expect("a checked fragment can be written"))
    }

    /// Checks each operator from the scans up, as the search does.
    fn check(&self, fragment: &Fragment, attributes: &dyn AttributeLookup) -> Exact<()> {
        for input in &fragment.inputs {
            self.check(input, attributes)?;
            if self.dialect().is_last(&input.operator) {
                return Err(Refusal::new("an operator follows one that must be last"));
            }
        }
        match fragment.operator.as_ref() {
            Operator::Scan(_) => Ok(()),
            operator => self.dialect().check(operator, attributes),
        }
    }

    fn request(&self, statement: &SourceStatement, keys: Option<&[ArrayRef]>) -> Exact {
        self.dialect().bind(statement, keys).map(SourceRequest::into_text)
    }

    fn dialect(&self) -> &dyn Dialect {
        self.dialect.as_deref().expect("the file starts with an `engine` directive")
    }
}

fn dialect(spec: &str) -> Arc<dyn Dialect> {
    let spec = serde_json::from_str(spec).unwrap();
    tributary_connectors::connect(ENGINE, &spec, &Default::default()).unwrap().dialect()
}

/// The first line is `NAME [| SLICING COLUMN [| LOCATOR]]`. Each other line is
/// `NAME | ARROW TYPE [| SEMANTICS [| NATIVE TYPE]]`.
fn table(definition: &str) -> VirtualTable {
    let mut lines = definition.lines().map(|line| line.split('|').map(str::trim).collect_vec());
    let head = lines.next().unwrap();
    let column = |fields: Vec<&str>| Column {
        name: fields[0].into(),
        data_type: fields[1].parse().unwrap(),
        nullable: true,
        semantics: serde_json::from_value((*fields.get(2).unwrap_or(&"exact")).into()).unwrap(),
        native_type: fields.get(3).copied().unwrap_or_default().into(),
        named_type: None,
        statistics: Default::default(),
        details: Default::default(),
    };
    let table = Table {
        namespace: Some("app".into()),
        name: head[0].into(),
        columns: lines.map(column).collect(),
        slicing: head.get(1).map(|&it| Slicing { column: it.into(), low: 0, high: 30 }),
        locator: head.get(2).map(|&it| it.into()),
        ..Table::default()
    };
    let authority = TableCopy { engine: ENGINE.into(), table: Arc::new(table) };
    VirtualTable { schema: "s".into(), name: head[0].into(), authority, replicas: Vec::new() }
}

/// Converts a JSON array of strings to the type of `term`.
fn array(json: &str, term: &KeyTerm) -> ArrayRef {
    let keys: Vec<String> = serde_json::from_str(json).unwrap();
    cast(&StringArray::from(keys), &term.data_type).unwrap()
}

struct Tables<'a>(&'a HashMap<String, Arc<VirtualTable>>);

impl Names for Tables<'_> {
    fn table(
        &mut self,
        written: &[Ident],
        context: &mut Context,
    ) -> tributary_sql::Result<tributary_sql::Table> {
        let table = &self.0[&written.last().unwrap().value];
        let (schema, name) = (table.schema.clone(), table.name.clone());
        let relation = context.scan(table);
        Ok(tributary_sql::Table { schema, name, relation, primary_key: Vec::new() })
    }

    fn enum_type(&self, _name: &str) -> Option<NamedType> {
        None
    }

    fn session_value(&self, _: &str) -> Option<ScalarValue> {
        None
    }
}
