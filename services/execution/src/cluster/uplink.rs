//! A worker's end of the call that a planner keeps open for one run. `watches` is the other end.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::common::Result;
use tokio::sync::{mpsc, oneshot};
use tributary_proto::instruction::Kind as Instruction;
use tributary_proto::report::Kind as Report;
use tributary_proto::{Borrow, NodeProgress, StatementEnded};

use crate::failure::RunEnded;

pub(crate) struct Uplink {
    reports: mpsc::UnboundedSender<Report>,
    next_loan: AtomicU64,
    /// By id. `None` once the call has ended.
    loans: Mutex<Option<HashMap<u64, Pending>>>,
}

struct Pending {
    /// Takes the snapshot's token, when the planner lends the connection.
    lent: Option<oneshot::Sender<Option<String>>>,
    is_recalled: Arc<AtomicBool>,
}

/// The right to run one statement. Dropping it gives the connection back to the planner.
pub(crate) struct RemoteLoan {
    pub(crate) token: Option<String>,
    id: u64,
    is_recalled: Arc<AtomicBool>,
    uplink: Arc<Uplink>,
}

impl Uplink {
    pub(super) fn new() -> (Arc<Self>, mpsc::UnboundedReceiver<Report>) {
        let (reports, receiver) = mpsc::unbounded_channel();
        let loans = Mutex::new(Some(HashMap::new()));
        (Arc::new(Self { reports, next_loan: 0.into(), loans }), receiver)
    }

    pub(crate) async fn borrow(self: &Arc<Self>, engine: &str) -> Result<RemoteLoan> {
        let (id, (lent, token)) =
            (self.next_loan.fetch_add(1, Ordering::Relaxed), oneshot::channel());
        let mut loan =
            RemoteLoan { token: None, id, is_recalled: Arc::default(), uplink: Arc::clone(self) };
        let pending = Pending { lent: Some(lent), is_recalled: Arc::clone(&loan.is_recalled) };
        self.loans().as_mut().ok_or(RunEnded)?.insert(id, pending);
        self.send(Report::Borrow(Borrow { loan: id, engine: engine.to_owned() }));
        loan.token = token.await.map_err(|_| RunEnded)?;
        Ok(loan)
    }

    pub(crate) fn finish(&self, engine: &str, node: usize, statements: usize) {
        let (engine, node, statements) = (engine.to_owned(), node as u64, statements as u64);
        self.send(Report::Finished(NodeProgress { engine, node, statements }));
    }

    pub(crate) fn rows_read(&self, rows: u64) {
        self.send(Report::RowsRead(rows));
    }

    pub(super) fn statement_ended(&self, ended: StatementEnded) {
        self.send(Report::Ended(ended));
    }

    pub(super) fn follow(&self, instruction: Instruction) {
        let Some(loans) = &mut *self.loans() else { return };
        match instruction {
            Instruction::Lent(lent) => {
                if let Some(waiting) = loans.get_mut(&lent.loan).and_then(|it| it.lent.take()) {
                    waiting.send(lent.snapshot).ok();
                }
            }
            Instruction::Recall(recall) => {
                if let Some(loan) = loans.get(&recall.loan) {
                    loan.is_recalled.store(recall.is_needed, Ordering::Relaxed);
                }
            }
            Instruction::Terms(_) => {}
        }
    }

    /// Fails every statement that waits for a connection, now or later.
    pub(super) fn hang_up(&self) {
        *self.loans() = None;
    }

    /// A planner that has hung up needs no reports.
    fn send(&self, report: Report) {
        self.reports.send(report).ok();
    }

    fn loans(&self) -> MutexGuard<'_, Option<HashMap<u64, Pending>>> {
        self.loans.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl RemoteLoan {
    pub(crate) fn is_recalled(&self) -> bool {
        self.is_recalled.load(Ordering::Relaxed)
    }
}

impl Drop for RemoteLoan {
    fn drop(&mut self) {
        if let Some(loans) = &mut *self.uplink.loans() {
            loans.remove(&self.id);
        }
        self.uplink.send(Report::Returned(self.id));
    }
}
