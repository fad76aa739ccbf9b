//! Decides where a statement is bound: on the caller's thread if that is quick, and else on another.
//!
//! A text's length does not tell, since a short one can name a large view. So binding starts where
//! it is asked for, and starts again elsewhere if it runs out of time. From then on the statement
//! is a running query: `system.queries` shows it, and a timeout, `CANCEL` or hanging up ends it.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::oneshot;
use tributary_coordinator::{Timeouts, expire};
use tributary_execution::QueryProfile;
use tributary_federation::Federation;
use tributary_ir::Interrupt;
use tributary_telemetry::Span;

use crate::bind::Request;
use crate::namespace::Namespace;
use crate::record::Record;
use crate::refresh::Consulted;
use crate::resource_groups::Allowance;
use crate::settings::Settings;
use crate::time_travel::Versions;
use crate::{Error, ErrorKind, QueryService, Result, Session};

/// Longer SQL is never bound on the caller's thread, since tokenizing cannot be interrupted.
const MAX_INLINE_SQL_BYTES: usize = 8 << 10;
const MAX_INLINE_TIME: Duration = Duration::from_millis(5);

/// What is done in a user's namespace. It may be done more than once.
pub(crate) trait Binding<T>:
    Fn(&Request, &Namespace, &Arc<Federation>, &Settings) -> Result<T> + Clone + Send + 'static
{
}

impl<T, F> Binding<T> for F where
    F: Fn(&Request, &Namespace, &Arc<Federation>, &Settings) -> Result<T> + Clone + Send + 'static
{
}

/// The outcome, and the sources that may hold a name that was not found.
type Attempt<T> = (Result<T>, Consulted);

impl QueryService {
    /// Binds once more for each earlier version of a table that the statement names.
    pub(crate) async fn attempt<T: Send + 'static>(
        self: &Arc<Self>,
        request: &Request<'_>,
        session: &Session,
        federation: &Arc<Federation>,
        settings: &Settings,
        work: impl Binding<T>,
    ) -> Result<Attempt<T>> {
        let (mut versions, mut timeout) =
            (Versions::new(SystemTime::now()), pin!(expire(settings.timeout)));
        loop {
            let scope = (federation, &versions);
            let (outcome, mut consulted) =
                self.attempt_once(request, session, scope, settings, work.clone()).await?;
            let Some(wanted) = consulted.version.take() else { return Ok((outcome, consulted)) };
            tokio::select! {
                found = versions.look_up(federation, wanted) => found?,
                error = &mut timeout => return Err(error.into()),
            }
        }
    }

    async fn attempt_once<T: Send + 'static>(
        self: &Arc<Self>,
        request: &Request<'_>,
        session: &Session,
        scope @ (federation, versions): (&Arc<Federation>, &Versions),
        settings: &Settings,
        work: impl Binding<T>,
    ) -> Result<Attempt<T>> {
        if request.sql.len() < MAX_INLINE_SQL_BYTES {
            let interrupt = Interrupt::after(MAX_INLINE_TIME);
            let attempt =
                interrupt.during(|| self.attempt_here(request, session, scope, settings, &work));
            if !interrupt.is_raised() {
                return attempt;
            }
        }
        let (id, sql) = (request.id.to_owned(), request.sql.to_owned());
        let (values, chosen) = (request.values.cloned(), request.settings.clone());
        let owned = (Arc::clone(self), session.clone(), Arc::clone(federation), settings.clone());
        let versions = versions.clone();
        let (sender, receiver) = oneshot::channel();
        let bind = move || {
            let (service, session, federation, settings) = owned;
            let request =
                Request { id: &id, sql: &sql, values: values.as_ref(), settings: &chosen };
            let attempt = service.attempt_here(
                &request,
                &session,
                (&federation, &versions),
                &settings,
                &work,
            );
            let _unless_ended = sender.send(attempt);
        };
        let Allowance { account, time, .. } = self.resource_groups.allowance(&session.user);
        let coordinator = self.coordinator.clone();
        let bind = async move { coordinator.interruptible(&account, bind).await };
        let no_rows = stream::once(bind).flat_map(|()| stream::empty());
        // The caller records how the statement ends.
        let user = &session.user;
        let profile = QueryProfile::new(Span::default(), false);
        let record = self.history.begin(Record::new(request.id, user, request.sql, profile));
        let history = Arc::clone(&self.history);
        let total = settings.timeout.into_iter().chain(time).min();
        let mut running = self.supervisor.supervise(
            (&user.name, request.id),
            Timeouts { total, ..Timeouts::default() },
            no_rows.boxed(),
            move |_: Option<&Error>| history.forget(&record),
        )?;
        running.try_next().await?;
        receiver.await.map_err(|it| Error::new(ErrorKind::Internal, it))?
    }

    fn attempt_here<T>(
        &self,
        request: &Request<'_>,
        session: &Session,
        (federation, versions): (&Arc<Federation>, &Versions),
        settings: &Settings,
        work: &impl Binding<T>,
    ) -> Result<Attempt<T>> {
        let mut namespace = self.namespace(federation, &session.user, settings)?;
        (namespace.session, namespace.versions) = (Some(session), Some(versions));
        Ok((work(request, &namespace, federation, settings), namespace.consulted.take()))
    }
}
