//! Builds and runs the statements that survey one table.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::logical_expr::Expr;
use tributary_catalog::{Semantics, Table, TableCopy, VirtualTable};
use tributary_connector_api::{BatchStream, Connector, Fault, Read, SourceError};
use tributary_ir::{Aggregate, Attribute, AttributeLookup, Fragment, Operator, Scan, Visibility};

#[derive(Clone, Copy)]
pub(super) struct Survey<'a> {
    pub(super) connector: &'a dyn Connector,
    pub(super) table: &'a Arc<Table>,
}

impl Survey<'_> {
    /// `tag` keeps the attributes of two scans apart.
    pub(super) fn scan(self, tag: &str, positions: &[usize]) -> Fragment {
        let attribute = |at: &usize| {
            let data_type = self.table.columns[*at].data_type.clone();
            (Arc::new(Field::new(format!("{tag}{at}"), data_type, true)), *at)
        };
        let authority = TableCopy { engine: String::new(), table: Arc::clone(self.table) };
        let (schema, name, replicas) = (String::new(), self.table.name.clone(), Vec::new());
        let scan = Scan {
            visibility: Visibility::Whole,
            table: Arc::new(VirtualTable { schema, name, authority, replicas }),
            copy: Arc::clone(self.table),
            columns: positions.iter().map(attribute).collect(),
        };
        Fragment::new(Operator::Scan(scan), Vec::new())
    }

    /// `None` if the engine cannot run `operator` over `inputs` exactly.
    pub(super) fn apply(self, operator: Operator, inputs: Vec<Fragment>) -> Option<Fragment> {
        let dialect = self.connector.dialect();
        let can_follow = !inputs.iter().any(|input| dialect.is_last(&input.operator));
        let is_exact = dialect.check(&operator, &Inputs(&inputs)).is_ok();
        (can_follow && is_exact).then(|| Fragment::new(operator, inputs))
    }

    /// An aggregate function over all of the input.
    pub(super) fn total(
        self,
        function: Expr,
        returns: DataType,
        input: Fragment,
    ) -> Option<Fragment> {
        let functions = vec![(Arc::new(Field::new("total", returns, true)), function)];
        self.apply(Operator::Aggregate(Aggregate { groups: Vec::new(), functions }), vec![input])
    }

    pub(super) async fn read(self, fragment: &Fragment) -> Result<BatchStream, SourceError> {
        let dialect = self.connector.dialect();
        let request = dialect.write(fragment).and_then(|it| dialect.bind(&it, None));
        let read = Read {
            request: request.map_err(|refusal| SourceError::new("", Fault::Statement, refusal))?,
            schema: Arc::new(Schema::new(fragment.columns.clone())),
            origins: vec![self.table.name.clone(); fragment.columns.len()],
            by_index: false,
            tables: fragment.scans().map(|scan| scan.copy.as_ref().into()).collect(),
            snapshot: None,
            query_id: "survey".to_owned(),
        };
        self.connector.read(read).await
    }
}

struct Inputs<'a>(&'a [Fragment]);

impl AttributeLookup for Inputs<'_> {
    fn attribute(&self, name: &str) -> Option<(Attribute, Option<Semantics>)> {
        self.0.iter().flat_map(Fragment::scans).find_map(|scan| {
            let (attribute, at) = scan.columns.iter().find(|(it, _)| it.name() == name)?;
            Some((Arc::clone(attribute), Some(scan.copy.columns[*at].semantics)))
        })
    }
}
