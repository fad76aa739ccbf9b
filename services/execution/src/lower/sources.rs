//! Lowers the leaves: statements for engines, and tables that DataFusion reads itself.

use std::ops::Bound;
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, internal_datafusion_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown,
};
use datafusion::physical_plan::expressions::col;
use datafusion::physical_plan::projection::ProjectionExec;
use itertools::Itertools;
use tributary_catalog::Slicing;
use tributary_ir::{Attribute, Fragment, Operator, Scan, SourceStatement};
use tributary_optimizer::{Placed, Placement, Remote, Step};

use super::{Lowering, prebuilt, renamed};
use crate::connections::tables_of;
use crate::operators::measure::MeasureExec;
use crate::operators::remote::{RemoteExec, RemoteRead, Split};
use crate::operators::{MAX_IN_FLIGHT, Plan, conformed};

impl Lowering<'_> {
    pub(super) fn remote(self, node: &Placed, remote: &Remote) -> Result<LogicalPlan> {
        let request = self.request(node, remote)?;
        prebuilt::node(&node.columns, Vec::new(), move |_| Ok(RemoteExec::plan(request.clone())))
    }

    /// The statement's rows, if an earlier attempt has left them in this process.
    pub(super) fn reused(self, node: &Placed) -> Result<Option<LogicalPlan>> {
        let Some(batches) = self.job.reused.get(&node.id).filter(|_| !self.distributed) else {
            return Ok(None);
        };
        let schema = Arc::new(Schema::new(node.columns.clone()));
        let renamed = batches.iter().map(|batch| conformed(batch, &schema)).try_collect()?;
        let rows: Plan = MemorySourceConfig::try_new_exec(&[renamed], schema, None)?;
        prebuilt::node(&node.columns, Vec::new(), move |_| Ok(Arc::clone(&rows))).map(Some)
    }

    /// The whole plan, if it is one statement. This skips physical planning, which can take longer
    /// than such a query does.
    pub(crate) fn lone_statement(self) -> Result<Option<Plan>> {
        let Placement { root, outputs, .. } = self.job.placement;
        let Step::Remote(remote) = &root.step else { return Ok(None) };
        let statement = RemoteExec::plan(self.request(root, remote)?);
        let schema = statement.schema();
        if outputs.iter().map(|it| it.name()).eq(schema.fields().iter().map(|it| it.name())) {
            return Ok(Some(statement));
        }
        let output = |it: &Attribute| col(it.name(), &schema).map(|at| (at, it.name().clone()));
        let outputs: Vec<_> = outputs.iter().map(output).try_collect()?;
        Ok(Some(Arc::new(ProjectionExec::try_new(outputs, statement)?)))
    }

    fn request(self, node: &Placed, remote: &Remote) -> Result<RemoteRead> {
        let parts = self.connections.parts(node.id, remote, self.distributed);
        let keyed = remote.statement.runtime_filter.is_some().then(|| remote.statement.clone());
        let is_spread = self.key_tasks > 1;
        let mut partitions =
            match remote.sliceable.as_ref().and_then(|table| table.slicing.as_ref()) {
                _ if is_spread => vec![None; parts.div_ceil(self.key_tasks).max(2)],
                _ if keyed.is_some() => vec![None; parts],
                Some(slicing) if parts > 1 => {
                    let dialect = self.job.federation.connector(&remote.engine)?.dialect();
                    ranges(slicing, parts)
                        .map(|range| dialect.write_slice(&remote.fragment, range))
                        .map_ok(|text| Some(Split::Planned(SourceStatement::whole(text))))
                        .try_collect()
                        .map_err(|it| internal_datafusion_err!("{}: {it}", remote.engine))?
                }
                _ => vec![Some(Split::Planned(remote.statement.clone()))],
            };
        // DataFusion takes a single partition to hold every row, which one task's share does not.
        if self.distributed && partitions.len() == 1 {
            partitions.push(None);
        }
        Ok(RemoteRead {
            node: node.id,
            engine: remote.engine.clone(),
            schema: Arc::new(Schema::new(node.columns.clone())),
            origins: remote.origins.clone(),
            tables: tables_of(remote),
            parts: partitions.iter().flatten().count(),
            partitions,
            keyed,
            is_spread,
            slices: self.fallback_slices(node, remote)?,
            by_index: remote.finds_keys_by_index && remote.pages > 0.0,
        })
    }

    /// The statements that read all the rows of one that takes keys. Empty if it cannot be sliced.
    fn fallback_slices(self, node: &Placed, remote: &Remote) -> Result<Vec<String>> {
        // Only a planner can open a snapshot once the run has begun.
        let can_divide = self.stages.is_none() || self.connections.can_divide(remote);
        let parts = self.connections.fallback_parts.get(&node.id);
        let slicing = remote.fragment.scans().next().and_then(|it| it.copy.slicing.as_ref());
        let (Some(parts @ 2..), Some(slicing), true) =
            (parts.copied(), slicing, can_divide && self.key_tasks == 1)
        else {
            return Ok(Vec::new());
        };
        let Some(whole) = without_keys(&remote.fragment) else { return Ok(Vec::new()) };
        let dialect = self.job.federation.connector(&remote.engine)?.dialect();
        let slices = ranges(slicing, parts).map(|range| dialect.write_slice(&whole, range));
        // A dialect may refuse them, and the statement is then read whole.
        Ok(slices.try_collect().unwrap_or_default())
    }

    /// How many lookups of a key join's `probe` side are in flight at first. `None` if its statement
    /// cannot be divided.
    pub(super) fn lookups(self, probe: &Placed) -> Option<u32> {
        let Step::Remote(remote) = &probe.step else { return self.lookups(probe.inputs.first()?) };
        let is_slow = self.job.options.slow_storage.contains_key(&remote.engine);
        self.connections.can_divide(remote).then_some(if is_slow {
            MAX_IN_FLIGHT as u32
        } else {
            0
        })
    }

    /// `hints` are predicates by which the reader may skip rows.
    pub(super) async fn scan(
        self,
        engine: &str,
        scan: &Scan,
        hints: &[Expr],
    ) -> Result<LogicalPlan> {
        let connector = self.job.federation.connector(engine)?;
        let missing = || internal_datafusion_err!("{engine} has no reader for {}", scan.copy.name);
        let reader = connector.file_reader().ok_or_else(missing)?;
        reader.register_stores(self.state.runtime_env());
        let provider = reader.provider(&scan.copy).ok_or_else(missing)?;

        let stored = |column: &Column| {
            let (_, position) =
                scan.columns.iter().find(|(attribute, _)| attribute.name() == &column.name)?;
            Some(Expr::Column(Column::new_unqualified(&scan.copy.columns[*position].name)))
        };
        let mut filters = Vec::new();
        for hint in hints.iter().filter(|hint| !hint.is_volatile()) {
            let restated = hint.clone().transform_up(|it| {
                Ok(Transformed::yes(it.try_as_col().and_then(stored).unwrap_or(it)))
            })?;
            if provider.supports_filters_pushdown(&[&restated.data])?
                != [TableProviderFilterPushDown::Unsupported]
            {
                filters.push(restated.data);
            }
        }
        let schema = provider.schema();
        let position = |(_, at): &(_, usize)| schema.index_of(&scan.copy.columns[*at].name);
        let projection = Some(scan.columns.iter().map(position).try_collect()?);
        let table = LogicalPlanBuilder::scan_with_filters(
            "files",
            provider_as_source(provider),
            projection,
            filters,
        )?;
        let columns = scan.columns.iter().map(|(attribute, _)| Arc::clone(attribute)).collect_vec();
        let rows = renamed(table.build()?, &columns)?;
        match self.job.account.max_source_rows {
            Some(_) => prebuilt::node(&columns, vec![rows], MeasureExec::of_source),
            None => Ok(rows),
        }
    }
}

/// The same statement for any key. `None` unless it only filters and computes over one table.
fn without_keys(fragment: &Fragment) -> Option<Fragment> {
    let columns = fragment.columns.clone();
    match (fragment.operator.as_ref(), fragment.inputs.as_slice()) {
        (Operator::Scan(_), []) => Some(fragment.clone()),
        (Operator::KeyFilter(_), [input]) => Some(Fragment { columns, ..without_keys(input)? }),
        (Operator::Filter(_) | Operator::Compute(_), [input]) => {
            let (operator, inputs) = (Arc::clone(&fragment.operator), vec![without_keys(input)?]);
            Some(Fragment { operator, inputs, columns })
        }
        _ => None,
    }
}

/// Equal ranges of addresses. The outer two are open, for rows added since discovery.
fn ranges(slicing: &Slicing, parts: usize) -> impl Iterator<Item = (Bound<i64>, Bound<i64>)> {
    let (low, span) = (i128::from(slicing.low), i128::from(slicing.high.abs_diff(slicing.low)));
    let cut = move |part: usize| (low + span * part as i128 / parts as i128) as i64;
    (0..parts).map(move |part| {
        let from = if part == 0 { Bound::Unbounded } else { Bound::Included(cut(part)) };
        (from, if part + 1 == parts { Bound::Unbounded } else { Bound::Excluded(cut(part + 1)) })
    })
}
