//! What a statement's settings let stand in for its sources.

use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::ipc::writer::StreamWriter;
use sha2::{Digest, Sha256};
use tributary_coordinator::{Freshness, ResultKey};

use crate::Session;
use crate::bind::{BindContext, Portal, Request};
use crate::bound::BoundStatement;

impl Portal {
    pub(crate) fn freshness(&self) -> Freshness {
        let max_staleness = match self.statement.read.reads_entitlements {
            true => Duration::ZERO,
            false => self.context.settings.max_staleness,
        };
        Freshness {
            max_staleness,
            over_copied_views: self.statement.over_copied_views.clone(),
            result_key: self.result_key,
        }
    }
}

/// `None` if the result is not to be kept. With no staleness, only a copy can prove it valid.
pub(crate) fn result_key(
    request: &Request<'_>,
    session: &Session,
    statement: &BoundStatement,
    BindContext { settings, federation, .. }: &BindContext,
) -> Option<ResultKey> {
    let is_provable = !settings.max_staleness.is_zero() || !federation.stores.is_empty();
    if !is_provable || settings.skips_result_cache || !statement.is_repeatable {
        return None;
    }
    let asker = (&session.user.name, &session.user.groups, session.backend.is_some());
    let mut key = Sha256::new_with_prefix(format!("{:?}", (request.sql, request.settings, asker)));
    if let Some(values) = request.values {
        key.update(encoded(values)?);
    }
    Some(key.finalize().into())
}

/// With their types, and every bit of each.
fn encoded(values: &RecordBatch) -> Option<Vec<u8>> {
    let mut writer = StreamWriter::try_new(Vec::new(), values.schema_ref()).ok()?;
    writer.write(values).and_then(|()| writer.into_inner()).ok()
}
