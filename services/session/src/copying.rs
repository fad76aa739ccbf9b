//! Reads a whole table or view for the replicator: with no policy, and in the types that plans use.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use tributary_catalog::{SqlName, Table};
use tributary_coordinator::Query;
use tributary_execution::{Account, QueryProfile};
use tributary_federation::Federation;
use tributary_optimizer::Options;
use tributary_sql::spelling::exactly;

use crate::namespace::{Namespace, Object};
use crate::sql::Tables;
use crate::{QueryService, Result, User, new_query_id};

pub struct Extract {
    /// For a view, its locator is a fingerprint of the definition.
    pub table: Table,
    /// Nothing is read until this is polled.
    pub rows: BoxStream<'static, Result<RecordBatch>>,
}

impl QueryService {
    pub fn extract(&self, federation: &Arc<Federation>, name: &SqlName) -> Result<Extract> {
        let user = User { name: User::ANONYMOUS.into(), groups: Vec::new() };
        let everything = Namespace::new(self, &federation.catalog, &user).unrestricted();
        let entry = everything.find(&[exactly(&name.schema), exactly(&name.name)])?;
        let (tables, mut options) = (Tables::new(&everything), Options::default());
        let (plan, table) = match entry.object {
            Object::View(view) => tables.for_copying(&entry, view)?,
            Object::Table(table) => {
                // The other engines are only trusted to be current.
                options.engine = Some(table.authority.engine.clone());
                (tables.plan(&entry)?, Table::clone(&table.authority.table))
            }
            _ => return Err(entry.unreadable("it is neither a readable table nor a view")),
        };
        let query = Query {
            id: new_query_id(),
            account: Account { user: "replicator".to_owned(), ..Account::default() },
            plan: Arc::new(plan),
            parameters: None,
            federation: Arc::clone(federation),
            options: Options { one_connection: true, ..options },
            workers: Some(0),
            delivery: None,
            profile: QueryProfile::new(Default::default(), false),
            freshness: Default::default(),
        };
        Ok(Extract { table, rows: self.coordinator.run(query).err_into().boxed() })
    }
}
