//! Why a run failed, as a type that survives the trip from a worker.
//!
//! datafusion-distributed keeps DataFusion's own error variants, but reduces a foreign error to its
//! text. So a worker wraps each of ours in a context that holds its protobuf form, and the planner
//! reads that back.

use std::error::Error;
use std::time::Duration;
use std::{io, iter};

use base64::prelude::{BASE64_STANDARD, Engine};
use datafusion::arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use prost::Message;
use tributary_connector_api::{Fault, SourceError};
use tributary_functions::TooManyRows;
use tributary_proto as wire;
use tributary_proto::stage_failure::Kind;

use crate::spill;

/// Starts the context that holds an encoded failure.
const CONTEXT_TAG: &str = "tributary.v1.StageFailure:";
/// An error travels in HTTP/2 trailers, which hold 16 KiB, and may quote a long value. So only its
/// start is kept, and its end, where a source puts its SQLSTATE.
const MAX_HEAD_BYTES: usize = 2000;
const MAX_TAIL_BYTES: usize = 200;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Source(#[from] SourceError),
    /// A worker stopped answering. Running the query again is safe.
    #[error("a worker was lost ({0}); the query can be run again")]
    WorkerLost(String),
    #[error("{0}")]
    OutOfMemory(String),
    /// Memory ran out, and batches of fewer rows might fit.
    #[error(transparent)]
    RowsTooWide(RowsTooWide),
    #[error("queries have filled the room for temporary files that --spill-limit gives")]
    SpillLimit,
    #[error(transparent)]
    SourceRowLimit(SourceRowLimit),
    #[error(transparent)]
    PageTooShort(PageTooShort),
    #[error(transparent)]
    Abandoned(Abandoned),
    /// The query's own fault, such as a division by zero, or a bug. It would fail the same way again.
    #[error(transparent)]
    Other(DataFusionError),
}

/// The client did not take all the rows that a worker had for it.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Abandoned {
    #[error("the query was cancelled, since its client hung up on an endpoint")]
    HungUp,
    #[error("an endpoint of the result lay unread for the idle_timeout of {0:?}")]
    Unread(Duration),
}

impl From<Abandoned> for DataFusionError {
    fn from(abandoned: Abandoned) -> Self {
        Self::External(Box::new(abandoned))
    }
}

/// An operator went on after its run had ended. A planner hears of this only from a worker that
/// lost its connection to that planner.
#[derive(Debug, thiserror::Error)]
#[error("its part in the query had ended")]
pub(crate) struct RunEnded;

#[derive(Debug, thiserror::Error)]
#[error("the query read more than the {0} rows from sources that its resource group allows")]
pub struct SourceRowLimit(pub(crate) u64);

impl From<SourceRowLimit> for DataFusionError {
    fn from(limit: SourceRowLimit) -> Self {
        Self::External(Box::new(limit))
    }
}

/// It never comes from a worker, since a plan with a page runs in the planner.
#[derive(Debug, thiserror::Error)]
#[error("the first rows of a table gave too few for a limit")]
pub struct PageTooShort;

impl From<PageTooShort> for DataFusionError {
    fn from(short: PageTooShort) -> Self {
        Self::External(Box::new(short))
    }
}

impl From<RunEnded> for DataFusionError {
    fn from(ended: RunEnded) -> Self {
        Self::External(Box::new(ended))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{why}")]
pub struct RowsTooWide {
    pub row_bytes: usize,
    pub why: String,
}

impl From<RowsTooWide> for DataFusionError {
    fn from(wide: RowsTooWide) -> Self {
        Self::External(Box::new(wide))
    }
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        match foreign_cause(&error).or_else(|| encoded_cause(&error)) {
            Some(Kind::Source(source)) => Self::Source(decode_source(source)),
            Some(Kind::WorkerLost(why)) => Self::WorkerLost(why),
            Some(Kind::TooManyRows(_)) => Self::Other(TooManyRows.into()),
            Some(Kind::SourceRowLimit(limit)) => Self::SourceRowLimit(SourceRowLimit(limit)),
            Some(Kind::RowsTooWide(wire::RowsTooWide { row_bytes, why })) => {
                Self::RowsTooWide(RowsTooWide { row_bytes: row_bytes as usize, why })
            }
            Some(Kind::Abandoned(wire::Abandoned { unread_millis })) => {
                let unread = unread_millis.map(Duration::from_millis);
                Self::Abandoned(unread.map_or(Abandoned::HungUp, Abandoned::Unread))
            }
            None if cause::<PageTooShort>(&error).is_some() => Self::PageTooShort(PageTooShort),
            None if cause::<io::Error>(&error).is_some_and(spill::is_past_limit) => {
                Self::SpillLimit
            }
            None => match error.find_root() {
                DataFusionError::ResourcesExhausted(why) => Self::OutOfMemory(why.clone()),
                _ => Self::Other(error),
            },
        }
    }
}

/// Prepares an error for leaving a worker.
pub(crate) fn encoded(error: DataFusionError) -> DataFusionError {
    if encoded_cause(&error).is_some() {
        return error;
    }
    let Some(mut kind) = foreign_cause(&error) else { return with_short_message(error) };
    if let Kind::Source(wire::SourceFailure { message, .. }) | Kind::WorkerLost(message) = &mut kind
    {
        *message = shortened(message);
    }
    let bytes = wire::StageFailure { kind: Some(kind) }.encode_to_vec();
    let context = format!("{CONTEXT_TAG}{}", BASE64_STANDARD.encode(bytes));
    DataFusionError::Execution(shortened(&error.to_string())).context(context)
}

/// The root cause as the same kind of error, if the whole is too long to send.
fn with_short_message(error: DataFusionError) -> DataFusionError {
    use ArrowError::{ArithmeticOverflow, CastError, ComputeError, ParseError};
    use DataFusionError::{Execution, Internal, NotImplemented, Plan, ResourcesExhausted};
    if error.to_string().len() <= MAX_HEAD_BYTES + MAX_TAIL_BYTES {
        return error;
    }
    match error.find_root() {
        DataFusionError::ArrowError(cause, _) => DataFusionError::from(match cause.as_ref() {
            ArithmeticOverflow(why) => ArithmeticOverflow(shortened(why)),
            CastError(why) | ParseError(why) => CastError(shortened(why)),
            other => ComputeError(shortened(&other.to_string())),
        }),
        Execution(why) => Execution(shortened(why)),
        NotImplemented(why) => NotImplemented(shortened(why)),
        Plan(why) => Plan(shortened(why)),
        ResourcesExhausted(why) => ResourcesExhausted(shortened(why)),
        other => Internal(shortened(&other.message())),
    }
}

fn shortened(message: &str) -> String {
    if message.len() <= MAX_HEAD_BYTES + MAX_TAIL_BYTES {
        return message.to_owned();
    }
    let head = &message[..message.floor_char_boundary(MAX_HEAD_BYTES)];
    format!("{head}...{}", &message[message.ceil_char_boundary(message.len() - MAX_TAIL_BYTES)..])
}

pub(crate) fn cause<T: Error + 'static>(error: &DataFusionError) -> Option<&T> {
    causes(error).find_map(|error| error.downcast_ref())
}

fn causes(error: &DataFusionError) -> impl Iterator<Item = &(dyn Error + 'static)> {
    iter::successors(Some(error as &(dyn Error + 'static)), |error| (*error).source())
}

/// The cause of an error, if it is one that DataFusion has no variant for.
fn foreign_cause(error: &DataFusionError) -> Option<Kind> {
    causes(error).find_map(|cause| {
        if let Some(source) = cause.downcast_ref::<SourceError>() {
            Some(Kind::Source(encode_source(source)))
        } else if let Some(status) = cause.downcast_ref::<tonic::Status>() {
            Some(Kind::WorkerLost(status.message().to_owned()))
        } else if let Some(SourceRowLimit(limit)) = cause.downcast_ref() {
            Some(Kind::SourceRowLimit(*limit))
        } else if let Some(RowsTooWide { row_bytes, why }) = cause.downcast_ref() {
            let (row_bytes, why) = (*row_bytes as u64, shortened(why));
            Some(Kind::RowsTooWide(wire::RowsTooWide { row_bytes, why }))
        } else if let Some(abandoned) = cause.downcast_ref::<Abandoned>() {
            let unread_millis = match abandoned {
                Abandoned::HungUp => None,
                Abandoned::Unread(time) => Some(time.as_millis() as u64),
            };
            Some(Kind::Abandoned(wire::Abandoned { unread_millis }))
        } else if cause.is::<RunEnded>() {
            Some(Kind::WorkerLost(cause.to_string()))
        } else {
            cause.is::<TooManyRows>().then_some(Kind::TooManyRows(wire::TooManyRows {}))
        }
    })
}

fn encoded_cause(error: &DataFusionError) -> Option<Kind> {
    match error {
        DataFusionError::Context(context, inner) => match context.strip_prefix(CONTEXT_TAG) {
            Some(text) => {
                wire::StageFailure::decode(&*BASE64_STANDARD.decode(text).ok()?).ok()?.kind
            }
            None => encoded_cause(inner),
        },
        DataFusionError::Shared(inner) => encoded_cause(inner),
        _ => causes(error).skip(1).find_map(|it| it.downcast_ref()).and_then(encoded_cause),
    }
}

fn encode_source(error: &SourceError) -> wire::SourceFailure {
    let fault = match error.fault {
        Fault::Unavailable => wire::SourceFault::Unavailable,
        Fault::Changed => wire::SourceFault::Changed,
        Fault::Misconfigured => wire::SourceFault::Misconfigured,
        Fault::Statement => wire::SourceFault::Statement,
        Fault::Exhausted => wire::SourceFault::Exhausted,
        Fault::Value => wire::SourceFault::Value,
        Fault::Locked => wire::SourceFault::Locked,
    };
    let (engine, message) = (error.engine.clone(), error.message.clone());
    wire::SourceFailure { engine, fault: fault.into(), message }
}

fn decode_source(failure: wire::SourceFailure) -> SourceError {
    let fault = match failure.fault() {
        wire::SourceFault::Unavailable => Fault::Unavailable,
        wire::SourceFault::Changed => Fault::Changed,
        wire::SourceFault::Misconfigured => Fault::Misconfigured,
        wire::SourceFault::Statement => Fault::Statement,
        wire::SourceFault::Exhausted => Fault::Exhausted,
        wire::SourceFault::Value => Fault::Value,
        wire::SourceFault::Locked => Fault::Locked,
    };
    SourceError { engine: failure.engine, fault, message: failure.message }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::common::{exec_datafusion_err, resources_datafusion_err};
    use datafusion::parquet::errors::ParquetError;

    use super::*;

    /// What datafusion-distributed does to an error: it keeps only the text of a foreign one.
    fn sent(error: &DataFusionError) -> DataFusionError {
        match error {
            DataFusionError::Context(context, inner) => sent(inner).context(context),
            DataFusionError::Shared(inner) => DataFusionError::Shared(Arc::new(sent(inner))),
            DataFusionError::ResourcesExhausted(why) => resources_datafusion_err!("{why}"),
            other => DataFusionError::External(other.to_string().into()),
        }
    }

    fn through_two_workers(error: DataFusionError) -> Failure {
        let on_second = DataFusionError::Shared(Arc::new(sent(&encoded(error))));
        let on_planner = sent(&encoded(on_second));
        DataFusionError::from(ArrowError::ExternalError(Box::new(on_planner))).into()
    }

    #[test]
    fn a_source_error_keeps_its_engine_and_fault() {
        use Fault::*;
        for fault in [Unavailable, Changed, Misconfigured, Statement, Exhausted, Value] {
            let source = SourceError::new("a\" b", fault, "engine \"c\" failed: no");
            let nested = ParquetError::External(Box::new(source.clone()));
            let Failure::Source(arrived) = through_two_workers(nested.into()) else {
                panic!("{fault:?} lost its type");
            };
            assert_eq!((arrived.fault, arrived.to_string()), (fault, source.to_string()));
        }
    }

    #[test]
    fn other_failures_keep_their_kind() {
        let lost = DataFusionError::External(Box::new(tonic::Status::unavailable("reset")));
        assert!(matches!(through_two_workers(lost), Failure::WorkerLost(why) if why == "reset"));
        assert!(matches!(through_two_workers(RunEnded.into()), Failure::WorkerLost(_)));
        let memory = through_two_workers(resources_datafusion_err!("full"));
        assert!(matches!(memory, Failure::OutOfMemory(_)));
        let wide = through_two_workers(RowsTooWide { row_bytes: 7, why: "full".into() }.into());
        assert!(matches!(wide, Failure::RowsTooWide(RowsTooWide { row_bytes: 7, .. })));
        let rows = through_two_workers(TooManyRows.into());
        assert!(matches!(rows, Failure::Other(error) if cause::<TooManyRows>(&error).is_some()));
    }

    #[test]
    fn a_long_error_is_cut_to_fit_and_keeps_its_kind() {
        let long = format!("{} (SQLSTATE 22P02)", "é".repeat(50_000));
        let source = encoded(SourceError::new("erp", Fault::Statement, &long).into());
        let cast = encoded(ArrowError::CastError(long).into());
        assert!(source.to_string().len() < 6000 && cast.to_string().len() < 6000);
        assert!(matches!(cause(&cast), Some(ArrowError::CastError(_))));
        let Failure::Source(arrived) = through_two_workers(source) else {
            panic!("it lost its type")
        };
        assert!(arrived.message.ends_with("é (SQLSTATE 22P02)"));
    }

    #[test]
    fn text_that_reads_like_a_failure_is_not_one() {
        for text in ["engine \"erp\" is unavailable: gone", "status: Unavailable", CONTEXT_TAG] {
            assert!(matches!(
                through_two_workers(exec_datafusion_err!("{text}")),
                Failure::Other(_)
            ));
        }
    }
}
