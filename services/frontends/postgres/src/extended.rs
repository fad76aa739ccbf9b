//! The messages of an extended query.

use std::sync::Arc;

use bytes::BufMut;
use pgwire::messages::data::NoData;
use pgwire::messages::extendedquery::{BindComplete, CloseComplete, ParseComplete};
use pgwire::messages::response::TransactionStatus;
use tributary_session::limits::PARAMETER_BYTES;
use tributary_session::postgres::Command;

use crate::connection::Connection;
use crate::error::{Error, Result, code};
use crate::limits::check_held;
use crate::request::{Bind, Target};
use crate::statement::{Columns, Portal, State, Statement, off_thread_if_long};
use crate::transaction::has_failed;
use crate::values::{Codec, Format};

impl Connection {
    pub(crate) async fn parse(&mut self, name: String, sql: &str, types: &[u32]) -> Result<()> {
        if name.is_empty() {
            self.statements.remove("");
        }
        let statement = match off_thread_if_long(sql.len(), || Command::split(sql))?[..] {
            [] => self.prepare(Statement::new(Command::Empty, 0), types).await?,
            [text] => {
                let start = text.as_ptr().addr() - sql.as_ptr().addr();
                let outcome = async { self.prepare(Statement::parse(text)?, types).await }.await;
                outcome.map_err(|error| error.after(|| sql[..start].chars().count()))?
            }
            _ => {
                let message = "cannot insert multiple commands into a prepared statement";
                return Err(Error::new(code::SYNTAX_ERROR, message));
            }
        };
        self.add_statement(name, statement)?;
        self.wire.send(ParseComplete::new())
    }

    /// Finds the types of the statement's parameters and columns.
    pub(crate) async fn prepare(
        &mut self,
        mut statement: Statement,
        types: &[u32],
    ) -> Result<Arc<Statement>> {
        self.admit(&statement.command)?;
        let Some(query) = statement.command.query() else { return Ok(statement.into()) };
        let prepare = self.server.queries.prepare(&query.text, types, self.transaction.session());
        let (prepared, bound) =
            self.wire.watch(prepare).await?.map_err(|it| Error::in_sql(it, query))?;
        statement.prepared = Some(prepared);
        let statement = Arc::new(statement);
        self.just_parsed = bound.map(|it| (Arc::clone(&statement), it.into()));
        Ok(statement)
    }

    pub(crate) fn add_statement(&mut self, name: String, statement: Arc<Statement>) -> Result<()> {
        if self.statements.contains_key(&name) {
            let message = format!("prepared statement {name:?} already exists");
            return Err(Error::new(code::DUPLICATE_PREPARED_STATEMENT, message));
        }
        if !name.is_empty() {
            let all = self.statements.iter().chain([(&name, &statement)]);
            check_held("prepared statements", all.map(|(name, it)| name.len() + it.size()))?;
        }
        self.statements.insert(name, statement);
        Ok(())
    }

    pub(crate) fn statement(&self, name: &str) -> Result<Arc<Statement>> {
        self.statements.get(name).cloned().ok_or_else(|| {
            let message = format!("prepared statement {name:?} does not exist");
            Error::new(code::INVALID_STATEMENT_NAME, message)
        })
    }

    pub(crate) fn bind(&mut self, bind: Bind) -> Result<()> {
        let Bind { portal: name, statement, parameter_formats, parameters, result_formats } = bind;
        let statement = self.statement(&statement)?;
        self.transaction.admit(&statement.command)?;
        let (wanted, given) = (statement.parameters().len(), parameters.len());
        if wanted != given {
            let message =
                format!("the statement has {wanted} parameters, and {given} values were bound");
            return Err(Error::protocol(message));
        }
        Format::check(&parameter_formats, given, "parameters")?;
        let bytes = parameters.iter().flatten().map(|it| it.len()).sum();
        if bytes > PARAMETER_BYTES {
            return Err(tributary_session::Error::over_limit(
                "bytes of parameters",
                PARAMETER_BYTES,
            )
            .into());
        }
        let codec = Codec::new(&self.server.queries, self.transaction.session());
        let read = |(at, (value, parameter)): (usize, (&Option<bytes::Bytes>, _))| {
            let value =
                codec.parameter(value.as_deref(), parameter, Format::at(&parameter_formats, at));
            value.map_err(|error| error.prefixed(format_args!("parameter ${}", at + 1)))
        };
        let values = parameters.iter().zip(statement.parameters()).enumerate().map(read);
        let values = off_thread_if_long(bytes, || values.collect::<Result<_>>())?;
        let portal = Portal::new(statement, self.transaction.next_serial());
        self.add_portal(name, Portal { values, formats: result_formats, ..portal })?;
        self.wire.send(BindComplete::new())
    }

    pub(crate) fn add_portal(&mut self, name: String, portal: Portal) -> Result<()> {
        if !name.is_empty() {
            if self.portals.contains_key(&name) {
                return Err(Error::new(
                    code::DUPLICATE_CURSOR,
                    format!("cursor {name:?} already exists"),
                ));
            }
            let all = self.portals.iter().chain([(&name, &portal)]);
            check_held("portals and cursors", all.map(|(name, it)| name.len() + it.size()))?;
        }
        self.portals.insert(name, portal);
        Ok(())
    }

    /// In a failed transaction, the portal may have been closed for that reason.
    pub(crate) fn no_such_portal(&self, name: &str) -> Error {
        match self.transaction.status() {
            TransactionStatus::Error => has_failed(),
            _ => Error::new(code::INVALID_CURSOR_NAME, format!("cursor {name:?} does not exist")),
        }
    }

    pub(crate) fn describe(&mut self, target: &Target) -> Result<()> {
        let (columns, formats) = match target {
            Target::Statement(name) => {
                let statement = self.statement(name)?;
                // pgwire's own message cannot hold as many parameters as a statement may have.
                self.wire.send_with(b't', |body| {
                    body.put_u16(statement.parameters().len() as u16);
                    statement.parameters().iter().for_each(|it| body.put_u32(it.oid));
                })?;
                (self.columns(&statement)?, Vec::new())
            }
            Target::Portal(name) => {
                let portal = self.portals.get(name).ok_or_else(|| self.no_such_portal(name))?;
                (self.portal_columns(portal)?, portal.formats.clone())
            }
        };
        match columns {
            Some(columns) => self.wire.describe_rows(&columns, &formats),
            None => self.wire.send(NoData::new()),
        }
    }

    fn portal_columns(&self, portal: &Portal) -> Result<Option<Columns>> {
        match &portal.state {
            State::Reading(cursor) => Ok(Some(Arc::clone(&cursor.columns))),
            _ => self.columns(&portal.statement),
        }
    }

    /// The columns of a prepared statement's rows. `None` if it sends no rows.
    fn columns(&self, statement: &Statement) -> Result<Option<Columns>> {
        let of_query = |it: &Statement| it.prepared.as_ref()?.columns.clone();
        Ok(match &statement.command {
            Command::Query(_) => of_query(statement),
            Command::Execute { name, .. } => self.statements.get(name).and_then(|it| of_query(it)),
            Command::Show(name) => Some(self.show(name.as_deref())?.columns.clone()),
            Command::Fetch(fetch) if !fetch.is_move => {
                match self.portals.get(&fetch.cursor).map(|it| &it.state) {
                    Some(State::Reading(cursor)) => Some(Arc::clone(&cursor.columns)),
                    _ => None,
                }
            }
            _ => None,
        })
    }

    pub(crate) async fn execute(&mut self, name: String, rows: Option<u64>) -> Result<()> {
        let mut portal = self.portals.remove(&name).ok_or_else(|| self.no_such_portal(&name))?;
        self.run(&mut portal, rows, false).await?;
        self.portals.entry(name).or_insert(portal);
        Ok(())
    }

    pub(crate) fn close(&mut self, target: &Target) -> Result<()> {
        match target {
            Target::Statement(name) => drop(self.statements.remove(name)),
            Target::Portal(name) => drop(self.portals.remove(name)),
        }
        self.wire.send(CloseComplete::new())
    }
}
