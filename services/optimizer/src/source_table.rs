//! What a table name is bound to.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, not_impl_err};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use tributary_catalog::VirtualTable;

/// A virtual table in a logical plan. Placement replaces it with a read of one of its copies.
#[derive(Debug)]
pub struct SourceTable {
    pub(crate) table: Arc<VirtualTable>,
    schema: SchemaRef,
}

impl SourceTable {
    pub fn new(table: Arc<VirtualTable>) -> Self {
        Self { schema: table.arrow_schema(), table }
    }
}

#[async_trait]
impl TableProvider for SourceTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// Reached only inside a subquery that could not be turned into a join.
    async fn scan(
        &self,
        _state: &dyn Session,
        _projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let VirtualTable { schema, name, .. } = self.table.as_ref();
        not_impl_err!("a subquery on {schema}.{name} in this position; write it as a join")
    }
}
