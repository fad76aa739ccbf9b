//! Staged rows as unlogged tables, each filled by `COPY` in the transaction that makes it.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, SchemaRef};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use postgres_protocol::escape::escape_literal;
use tributary_catalog::Table;
use tributary_connector_api::{Fault, SourceError, StagedName, Staging};
use tributary_connector_common::{ConnectorError, LockTimeout};
use tributary_ir::sql::{plain_text, quoted};

use crate::dialect::type_name;
use crate::server::Server;
use crate::session::Session;
use crate::wire::Statement;

const WRITING: &str = "SET TRANSACTION READ WRITE";
/// A cancelled statement releases its locks well within this time.
const DROP_LOCK_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Tables {
    pub(crate) engine: String,
    pub(crate) server: Arc<Server>,
    pub(crate) schema: String,
}

impl Tables {
    fn qualified(&self, name: &StagedName) -> String {
        format!("{}.{name}", quoted(&self.schema, '"'))
    }

    async fn fill(
        &self,
        table: &str,
        schema: &SchemaRef,
        rows: &[RecordBatch],
    ) -> Result<(), ConnectorError> {
        // In another encoding, text would not sort as ours does.
        if schema.fields().iter().any(|field| field.data_type().is_string())
            && self.server.values("SHOW server_encoding").await? != ["UTF8"]
        {
            return Err(unfit("its database is not in UTF-8"));
        }
        let columns: Vec<String> = schema.fields().iter().map(definition).try_collect()?;
        let create = format!("CREATE UNLOGGED TABLE {table} ({})", columns.join(", "));
        let copy = format!("COPY {table} FROM STDIN");
        let mut session = Session::start(
            &self.server,
            LockTimeout::whole,
            &[WRITING],
            &[&create],
            &[Statement::plain(&copy)],
        )
        .await?;
        let finish = [&format!("ANALYZE {table}"), "COMMIT"];
        let outcome = session.copy_in(rows.iter().map(lines), &finish).await;
        session.end().await;
        outcome
    }
}

#[async_trait]
impl Staging for Tables {
    fn locate(&self, name: &StagedName, table: Table) -> Table {
        Table { namespace: Some(self.schema.clone()), name: name.to_string(), ..table }
    }

    async fn load(
        &self,
        name: &StagedName,
        schema: SchemaRef,
        rows: Vec<RecordBatch>,
    ) -> Result<(), SourceError> {
        let filled = self.fill(&self.qualified(name), &schema, &rows).await;
        filled.map_err(|failure| failure.of(&self.engine))
    }

    async fn store(&self, _: &StagedName, _: &str, _: usize) -> Result<(), SourceError> {
        Err(unfit("no other engine can read its staging tables").of(&self.engine))
    }

    async fn remove(&self, name: &StagedName) -> Result<(), SourceError> {
        let statement = format!("DROP TABLE IF EXISTS {}", self.qualified(name));
        let dropped = async {
            let body = Statement::all(&[&statement, "COMMIT"]);
            let mut session =
                Session::start(&self.server, |_| DROP_LOCK_TIMEOUT, &[WRITING], &[], &body).await?;
            let outcome = session.values().await;
            session.end().await;
            outcome
        };
        dropped.await.map(drop).map_err(|failure| failure.of(&self.engine))
    }

    async fn list(&self) -> Result<Vec<String>, SourceError> {
        let own = format!(
            "SELECT tablename FROM pg_tables WHERE schemaname = {} AND tableowner = current_user",
            escape_literal(&self.schema)
        );
        self.server.values(&own).await.map_err(|failure| failure.of(&self.engine))
    }
}

fn unfit(why: impl ToString) -> ConnectorError {
    ConnectorError::new(Fault::Statement, format!("rows cannot be staged: {}", why.to_string()))
}

fn definition(field: &FieldRef) -> Result<String, ConnectorError> {
    let collation = if field.data_type().is_string() { " COLLATE \"C\"" } else { "" };
    Ok(format!("{} {}{collation}", field.name(), type_name(field.data_type()).map_err(unfit)?))
}

/// A batch in `COPY`'s text format.
fn lines(batch: &RecordBatch) -> Result<Vec<u8>, ConnectorError> {
    let columns: Vec<StringArray> = batch.columns().iter().map(texts).try_collect()?;
    let mut lines = Vec::new();
    for row in 0..batch.num_rows() {
        for (at, column) in columns.iter().enumerate() {
            match column.is_valid(row) {
                true => escape(column.value(row), &mut lines),
                false => lines.extend(b"\\N"),
            }
            lines.push(if at + 1 == columns.len() { b'\n' } else { b'\t' });
        }
    }
    Ok(lines)
}

fn escape(text: &str, to: &mut Vec<u8>) {
    for byte in text.bytes() {
        match byte {
            b'\\' => to.extend(b"\\\\"),
            b'\n' => to.extend(b"\\n"),
            b'\r' => to.extend(b"\\r"),
            b'\t' => to.extend(b"\\t"),
            _ => to.push(byte),
        }
    }
}

fn texts(values: &ArrayRef) -> Result<StringArray, ConnectorError> {
    if !values.data_type().is_temporal() {
        return Ok(cast(values, &DataType::Utf8).map_err(unfit)?.as_string().clone());
    }
    // Arrow writes years before 1 and after 9999 in ways that the server might misread.
    let zone = matches!(values.data_type(), DataType::Timestamp(_, Some(_))).then_some("Z");
    let text = |row| {
        let value = ScalarValue::try_from_array(values, row).map_err(unfit)?;
        let spelled = values.is_valid(row).then(|| plain_text(&value)).transpose();
        Ok(spelled.map_err(unfit)?.map(|text| text + zone.unwrap_or_default()))
    };
    (0..values.len()).map(text).collect()
}
