//! Carries out a command, and sends all of its answer but the rows of a query.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use pgwire::messages::response::{EmptyQueryResponse, TransactionStatus};
use tributary_session::postgres::{Assignment, Command, ResultColumn, Shown, Sql};

use crate::connection::Connection;
use crate::cursor::Cursor;
use crate::error::{Error, Result, code};
use crate::statement::{Portal, State, Statement};
use crate::values::{Codec, Format};

impl Connection {
    /// Returns the cursor of a command that has rows to send. `FETCH` is not handled here.
    pub(crate) async fn start(&mut self, portal: &Portal) -> Result<Option<Cursor>> {
        let statement = &portal.statement;
        let tag = match &statement.command {
            Command::Empty => return self.wire.send(EmptyQueryResponse::new()).map(|()| None),
            Command::Query(query) => match self.open(statement, &portal.values).await? {
                Some(cursor) => return Ok(Some(cursor)),
                None => return self.wire.complete(query.verb()).map(|()| None),
            },
            Command::Execute { name, arguments } => {
                let outcome = Box::pin(self.execute_prepared(name, arguments.as_deref())).await;
                return outcome.map(Some).map_err(Error::without_position);
            }
            Command::Show(name) => return self.show(name.as_deref()).map(Some),
            Command::Copy { options, .. } => {
                let cursor = self.open_rows(statement, &portal.values).await?;
                return Box::pin(self.copy(cursor, options)).await.map(|()| None);
            }
            Command::Declare { name, is_binary, is_held, .. } => {
                if !is_held {
                    self.transaction.require_block("DECLARE CURSOR")?;
                }
                let cursor = Portal {
                    state: State::Reading(self.open_rows(statement, &portal.values).await?),
                    formats: Vec::from_iter(is_binary.then_some(Format::Binary)),
                    is_held: *is_held,
                    ..Portal::new(Arc::clone(statement), self.transaction.next_serial())
                };
                self.add_portal(name.clone(), cursor)?;
                "DECLARE CURSOR"
            }
            Command::Prepare { name, types, query } => {
                Box::pin(self.prepare_as(name, types.as_deref(), query)).await?;
                "PREPARE"
            }
            other => self.change(other)?,
        };
        self.wire.complete(tag).map(|()| None)
    }

    /// Carries out a command that only changes the connection, and returns its tag.
    fn change(&mut self, command: &Command) -> Result<&'static str> {
        let is_in_block = self.transaction.status() != TransactionStatus::Idle;
        Ok(match command {
            Command::Begin { tag, modes } => {
                if is_in_block {
                    let message = "there is already a transaction in progress";
                    self.wire.report(Error::new(code::ACTIVE_TRANSACTION, message).warning())?;
                }
                self.transaction.begin();
                self.assign(modes).map(|()| *tag)?
            }
            Command::Commit { chains } => self.end_transaction(true, *chains)?,
            Command::Rollback { chains } => self.end_transaction(false, *chains)?,
            Command::Savepoint(name) => self.transaction.save(name).map(|()| "SAVEPOINT")?,
            Command::Release(name) => self.transaction.release(name).map(|()| "RELEASE")?,
            Command::RollbackTo(name) => {
                let first_undone = self.transaction.roll_back_to(name)?;
                self.close_portals_since(first_undone);
                "ROLLBACK"
            }
            Command::Set { tag, assignments } => self.assign(assignments).map(|()| *tag)?,
            Command::ResetAll => self.reset_all().map(|()| "RESET")?,
            Command::Close(Some(name)) => {
                self.portals.remove(name).ok_or_else(|| self.no_such_portal(name))?;
                "CLOSE CURSOR"
            }
            Command::Close(None) => {
                self.portals.clear();
                "CLOSE CURSOR ALL"
            }
            Command::Deallocate(Some(name)) => {
                self.statement(name)?;
                self.statements.remove(name);
                "DEALLOCATE"
            }
            Command::Deallocate(None) => {
                self.statements.retain(|name, _| name.is_empty());
                "DEALLOCATE ALL"
            }
            Command::DiscardAll if is_in_block => {
                let message = "DISCARD ALL cannot run inside a transaction block";
                return Err(Error::new(code::ACTIVE_TRANSACTION, message));
            }
            Command::DiscardAll => {
                self.portals.clear();
                self.statements.retain(|name, _| name.is_empty());
                self.reset_all().map(|()| "DISCARD ALL")?
            }
            Command::Nothing(tag) => tag,
            _ => return Err(Error::unsupported("this statement here")),
        })
    }

    fn end_transaction(&mut self, commits: bool, chains: bool) -> Result<&'static str> {
        let status = self.transaction.status();
        if chains {
            self.transaction.require_block("AND CHAIN")?;
        } else if status == TransactionStatus::Idle {
            let message = "there is no transaction in progress";
            self.wire.report(Error::new(code::NO_ACTIVE_TRANSACTION, message).warning())?;
        }
        let Shown { name, value, .. } = self
            .server
            .queries
            .show_variable("transaction_isolation", self.transaction.session())?;
        let tag = if commits && status != TransactionStatus::Error {
            self.commit();
            "COMMIT"
        } else {
            let first_undone = self.transaction.roll_back();
            self.close_portals_since(first_undone);
            "ROLLBACK"
        };
        if chains {
            self.transaction.begin();
            self.assign(&[Assignment { name, value: Some(value), is_local: true }])?;
        }
        Ok(tag)
    }

    pub(crate) fn assign(&mut self, assignments: &[Assignment]) -> Result<()> {
        let queries = &self.server.queries;
        assignments.iter().try_for_each(|Assignment { name, value, is_local }| {
            self.transaction
                .change(*is_local, |it| queries.set_variable(name, value.as_deref(), it))
        })
    }

    fn reset_all(&mut self) -> Result<()> {
        self.transaction.change(false, |session| {
            session.reset_variables();
            Ok(())
        })
    }

    /// `None` shows all variables.
    pub(crate) fn show(&self, name: Option<&str>) -> Result<Cursor> {
        let (queries, session) = (&self.server.queries, self.transaction.session());
        let columns = match name {
            Some(name) => {
                let Shown { name, value, .. } = queries.show_variable(name, session)?;
                vec![(name, vec![value])]
            }
            None => {
                let all = queries.all_variables(session).into_iter();
                let (names, values, descriptions) =
                    all.map(|it| (it.name, it.value, it.description.to_owned())).multiunzip();
                let columns = [("name", names), ("setting", values), ("description", descriptions)];
                columns.map(|(name, texts)| (name.to_owned(), texts)).into()
            }
        };
        let described = columns.iter().map(|it| ResultColumn::text(&it.0)).collect();
        let array = |(name, texts)| (name, Arc::new(StringArray::from(texts)) as ArrayRef);
        Ok(Cursor::of_batch(described, RecordBatch::try_from_iter(columns.into_iter().map(array))?))
    }

    /// Starts a statement's query. `None` if it is one without a result, which has then been done.
    async fn open(
        &mut self,
        statement: &Arc<Statement>,
        values: &[ScalarValue],
    ) -> Result<Option<Cursor>> {
        let Some(query) = statement.command.query() else {
            return Err(Error::unsupported("EXECUTE of a statement that is not a query"));
        };
        let (queries, session) = (Arc::clone(&self.server.queries), self.transaction.session());
        let just_parsed = self.just_parsed.take();
        let bind = async {
            match (&statement.prepared, just_parsed) {
                (_, Some((parsed, bound)))
                    if Arc::ptr_eq(&parsed, statement) && queries.is_current(&bound) =>
                {
                    Ok(Some(*bound))
                }
                (Some(prepared), _) => queries.bind_prepared(prepared, values, session).await,
                (None, _) => queries.bind_text(&query.text, session).await.map(Some),
            }
        };
        let bound = self.wire.watch(bind).await?.map_err(|it| Error::in_sql(it, query))?;
        let bound = bound.ok_or_else(Error::result_changed)?;
        let columns =
            statement.prepared.as_ref().map_or_else(|| bound.columns(), |it| it.columns.clone());
        if let Some(columns) = columns {
            let assignments = bound.assignments();
            let rows = queries.execute(bound, session)?;
            return Ok(Some(Cursor::new(columns, rows.batches, assignments)));
        }
        let mut changed = session.clone();
        queries.apply(&bound, &mut changed).await?;
        let mut rest =
            Cursor::new([].into(), queries.execute(bound, &changed)?.batches, Vec::new());
        self.wire.watch(rest.next(1)).await??;
        if changed.settings != self.transaction.session().settings {
            self.transaction.change(false, |session| {
                session.settings.clone_from(&changed.settings);
                Ok(())
            })?;
        }
        Ok(None)
    }

    async fn open_rows(
        &mut self,
        statement: &Arc<Statement>,
        values: &[ScalarValue],
    ) -> Result<Cursor> {
        let cursor = self.open(statement, values).await?;
        cursor.ok_or_else(|| Error::unsupported("a statement without a result here"))
    }

    async fn prepare_as(&mut self, name: &str, types: Option<&str>, query: &Sql) -> Result<()> {
        let mut oids = Vec::new();
        if let Some(types) = types {
            let bind = self.server.queries.bind_text(types, self.transaction.session());
            let columns = self.wire.watch(bind).await??.columns().unwrap_or_default();
            oids.extend(columns.iter().map(|it| it.pg_type.oid()));
        }
        let statement = Statement::new(Command::Query(query.clone()), query.text.len());
        let statement = self.prepare(statement, &oids).await?;
        self.add_statement(name.to_owned(), statement)
    }

    /// The arguments are computed by a query of their own, and then read as a client's text is.
    async fn execute_prepared(&mut self, name: &str, arguments: Option<&str>) -> Result<Cursor> {
        let (statement, mut texts) = (self.statement(name)?, Vec::new());
        if let Some(arguments) = arguments {
            let mut cursor = self.open_rows(&Statement::parse(arguments)?.into(), &[]).await?;
            while let Some(row) = self.wire.watch(cursor.next(1)).await?? {
                let codec = Codec::new(&self.server.queries, self.transaction.session());
                texts = codec.columns(&row, &cursor.columns, &[])?;
            }
        }
        let (wanted, given) = (statement.parameters().len(), texts.len());
        if wanted != given {
            let message =
                format!("{name:?} has {wanted} parameters, and {given} values were given");
            return Err(Error::new(code::SYNTAX_ERROR, message));
        }
        let codec = Codec::new(&self.server.queries, self.transaction.session());
        let values = texts.iter().zip(statement.parameters());
        let values = values
            .map(|(text, it)| codec.parameter(text.iter().next().flatten(), it, Format::Text));
        let values: Vec<_> = values.try_collect()?;
        self.open_rows(&statement, &values).await
    }
}
