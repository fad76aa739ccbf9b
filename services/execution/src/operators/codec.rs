//! Encodes our operators for workers, and lists our functions for them.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{DataFusionError, Result, internal_datafusion_err, internal_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use datafusion_proto::protobuf;
use itertools::Itertools;
use prost::Message;
use tributary_connector_api::TableRef;
use tributary_ir::{KeyTerm, RuntimeFilter, SourceStatement};
use tributary_proto as wire;
use tributary_proto::plan_node::Operator;

use super::deliver::DeliverExec;
use super::key_join::KeyJoinExec;
use super::measure::MeasureExec;
use super::opaque::OpaqueExec;
use super::remote::{RemoteExec, RemoteRead, Split};
use super::replay::ReplayExec;
use super::replay_scan::{KeptStage, ReplayScanExec};
use super::template::Template;
use super::{Plan, checked, guarded};

/// A worker must find these functions by name in its session, because datafusion-distributed does
/// not ask our codec for functions.
pub(crate) fn functions() -> impl Iterator<Item = Arc<ScalarUDF>> {
    checked::functions().chain([guarded::pin()])
}

#[derive(Debug)]
pub(crate) struct Codec;

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        plan: Plan,
        buffer: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let (id, operator) = if let Some(RemoteExec { request, .. }) = plan.downcast_ref() {
            (request.node, Operator::Remote(encode_request(request)?))
        } else if let Some(KeyJoinExec { template, .. }) = plan.downcast_ref() {
            let node = wire::KeyJoinNode {
                join: physical_plan_to_bytes_with_extension_codec(
                    Arc::clone(&template.join),
                    self,
                )?
                .into(),
                keys: template.keys.iter().map(|key| *key as u64).collect(),
                max_keys: template.max_keys as u64,
                lookups: template.lookups,
            };
            (template.node, Operator::KeyJoin(node))
        } else if let Some(MeasureExec { node, is_source, .. }) = plan.downcast_ref() {
            (*node, Operator::Measure(wire::MeasureNode { is_source: *is_source }))
        } else if let Some(ReplayExec { node, partitions, .. }) = plan.downcast_ref() {
            (*node, Operator::Replay(wire::ReplayNode { partitions: *partitions as u64 }))
        } else if let Some(scan) = plan.downcast_ref::<ReplayScanExec>() {
            (0, Operator::ReplayScan(encode_replay_scan(scan)?))
        } else if let Some(DeliverExec { result, idle_timeout, .. }) = plan.downcast_ref() {
            let idle_millis = idle_timeout.map(|it| it.as_millis().try_into().unwrap_or(u64::MAX));
            (
                0,
                Operator::Deliver(wire::DeliverNode {
                    schema: encode_schema(result)?,
                    idle_millis,
                }),
            )
        } else if plan.is::<OpaqueExec>() {
            (0, Operator::Opaque(wire::OpaqueNode {}))
        } else {
            return internal_err!("{} cannot be sent to a worker", plan.name());
        };
        wire::PlanNode { id: id as u64, operator: Some(operator) }.encode(buffer).map_err(malformed)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        context: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let wire::PlanNode { id, operator } = wire::PlanNode::decode(bytes).map_err(malformed)?;
        let node = id as usize;
        match (operator, inputs) {
            (Some(Operator::Remote(remote)), []) => {
                Ok(RemoteExec::plan(decode_request(node, remote)?))
            }
            (
                Some(Operator::KeyJoin(wire::KeyJoinNode { join, keys, max_keys, lookups })),
                [build],
            ) => {
                let join = physical_plan_from_bytes_with_extension_codec(&join, context, self)?;
                let keys = keys.into_iter().map(|key| key as usize).collect();
                Ok(KeyJoinExec::plan(
                    Template { node, join, keys, max_keys: max_keys as usize, lookups },
                    Arc::clone(build),
                ))
            }
            (Some(Operator::Measure(it)), _) => {
                MeasureExec::counting(node, it.is_source, inputs.to_vec())
            }
            (Some(Operator::Replay(it)), _) => {
                ReplayExec::plan(node, it.partitions as usize, inputs.to_vec())
            }
            (Some(Operator::ReplayScan(scan)), []) => decode_replay_scan(scan),
            (Some(Operator::Deliver(it)), _) => {
                let idle_timeout = it.idle_millis.map(Duration::from_millis);
                DeliverExec::plan(decode_schema(&it.schema)?, idle_timeout, inputs.to_vec())
            }
            (Some(Operator::Opaque(_)), _) => OpaqueExec::plan(inputs.to_vec()),
            _ => Err(malformed("an unknown operator")),
        }
    }
}

fn encode_request(request: &RemoteRead) -> Result<wire::RemoteNode> {
    let term = |term: &KeyTerm| -> Result<wire::KeyTerm> {
        let semantics = serde_json::to_string(&term.semantics).map_err(malformed)?;
        let case_index = term.case_index.as_ref().map(serde_json::to_string).transpose();
        Ok(wire::KeyTerm {
            text: term.text.clone(),
            data_type: term.data_type.to_string(),
            semantics,
            case_index: case_index.map_err(malformed)?.unwrap_or_default(),
        })
    };
    let table =
        |TableRef { namespace, name, is_lockable }| wire::TableRef { namespace, name, is_lockable };
    let text = |split: &Option<Split>| match split {
        None => Ok(String::new()),
        Some(Split::Planned(statement)) => Ok(statement.text.clone()),
        Some(Split::Bound(_) | Split::Fallback(_)) => {
            internal_err!("a bound statement cannot be sent to a worker")
        }
    };
    let keyed = match &request.keyed {
        Some(SourceStatement {
            text,
            runtime_filter: Some(RuntimeFilter { terms, text_after, all_keys }),
        }) => Some(wire::KeyedStatement {
            text_before: text.clone(),
            text_after: text_after.clone(),
            all_keys: all_keys.clone(),
            terms: terms.iter().map(term).try_collect()?,
        }),
        _ => None,
    };
    Ok(wire::RemoteNode {
        engine: request.engine.clone(),
        schema: encode_schema(&request.schema)?,
        origins: request.origins.clone(),
        statements: request.partitions.iter().map(text).try_collect()?,
        keyed,
        parts: request.parts as u64,
        is_spread: request.is_spread,
        slices: request.slices.clone(),
        by_index: request.by_index,
        tables: request.tables.iter().cloned().map(table).collect(),
    })
}

fn decode_request(node: usize, remote: wire::RemoteNode) -> Result<RemoteRead> {
    let term = |term: wire::KeyTerm| -> Result<KeyTerm> {
        let semantics = serde_json::from_str(&term.semantics).map_err(malformed)?;
        let case_index = Some(&term.case_index).filter(|it| !it.is_empty());
        let case_index =
            case_index.map(|it| serde_json::from_str(it)).transpose().map_err(malformed)?;
        Ok(KeyTerm { text: term.text, data_type: term.data_type.parse()?, semantics, case_index })
    };
    let keyed = |keyed: wire::KeyedStatement| -> Result<SourceStatement> {
        let runtime_filter = RuntimeFilter {
            terms: keyed.terms.into_iter().map(term).try_collect()?,
            text_after: keyed.text_after,
            all_keys: keyed.all_keys,
        };
        Ok(SourceStatement { text: keyed.text_before, runtime_filter: Some(runtime_filter) })
    };
    let table =
        |wire::TableRef { namespace, name, is_lockable }| TableRef { namespace, name, is_lockable };
    Ok(RemoteRead {
        node,
        engine: remote.engine,
        schema: decode_schema(&remote.schema)?,
        origins: remote.origins,
        tables: remote.tables.into_iter().map(table).collect(),
        partitions: remote
            .statements
            .into_iter()
            .map(|text| (!text.is_empty()).then(|| Split::Planned(SourceStatement::whole(text))))
            .collect(),
        parts: remote.parts as usize,
        is_spread: remote.is_spread,
        slices: remote.slices,
        by_index: remote.by_index,
        keyed: remote.keyed.map(keyed).transpose()?,
    })
}

fn encode_replay_scan(scan: &ReplayScanExec) -> Result<wire::ReplayScanNode> {
    let numbers = |all: &[usize]| all.iter().map(|it| *it as u64).collect();
    Ok(wire::ReplayScanNode {
        query_id: scan.stage.query_id.to_string(),
        stage: scan.stage.number as u64,
        workers: scan.stage.workers.iter().map(ToString::to_string).collect(),
        partitions: scan.stage.partitions as u64,
        tasks: numbers(&scan.tasks),
        columns: numbers(&scan.columns),
        schema: encode_schema(&scan.schema())?,
    })
}

fn decode_replay_scan(scan: wire::ReplayScanNode) -> Result<Plan> {
    let numbers = |all: &[u64]| all.iter().map(|it| *it as usize).collect();
    let stage = Arc::new(KeptStage {
        query_id: scan.query_id.parse().map_err(malformed)?,
        number: scan.stage as usize,
        workers: scan.workers.iter().map(|it| it.parse()).try_collect().map_err(malformed)?,
        partitions: scan.partitions as usize,
    });
    let schema = decode_schema(&scan.schema)?;
    Ok(ReplayScanExec::of_tasks(stage, numbers(&scan.tasks), numbers(&scan.columns), schema))
}

fn encode_schema(schema: &Schema) -> Result<Vec<u8>> {
    Ok(protobuf::Schema::try_from(schema)?.encode_to_vec())
}

fn decode_schema(bytes: &[u8]) -> Result<SchemaRef> {
    Ok(Arc::new(Schema::try_from(&protobuf::Schema::decode(bytes).map_err(malformed)?)?))
}

fn malformed(cause: impl std::fmt::Display) -> DataFusionError {
    internal_datafusion_err!("a malformed plan: {cause}")
}
