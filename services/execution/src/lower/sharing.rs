//! Lowers the rows that several operators read, in a plan that runs on workers.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::logical_expr::LogicalPlan;
use itertools::Itertools;
use tributary_ir::Attribute;
use tributary_optimizer::{Placed, Step};

use super::{Lowering, narrowed, prebuilt};
use crate::cluster::shared_stages::SharedStage;
use crate::cluster::stages::Stages;
use crate::operators::replay::ReplayExec;
use crate::operators::replay_scan::{KeptStage, ReplayScanExec};

impl<'a> Lowering<'a> {
    /// Has the workers compute these columns of a node once, and keep them.
    pub(super) async fn kept(
        self,
        stages: &Stages,
        node: &'a Placed,
        columns: &[Attribute],
    ) -> Result<Arc<KeptStage>> {
        let rows = Self { distributed: true, key_tasks: 1, ..self }.node(node).await?;
        let (id, partitions) = (node.id, self.state.config().target_partitions());
        let replay = move |inputs| ReplayExec::plan(id, partitions, inputs);
        let plan = prebuilt::node(columns, vec![narrowed(rows, columns)?], replay)?;
        let stage = SharedStage::of(&self.pacing.physical(plan, &stages.state).await?, stages)?;
        let kept = Arc::clone(&stage.kept);
        self.common().stages.push(stage);
        Ok(kept)
    }

    /// One use of a `Shared`. The first to be lowered is computed, and all read that.
    pub(super) async fn shared_on_workers(
        self,
        stages: &Stages,
        (id, columns): (usize, &[Attribute]),
        input: &'a Placed,
    ) -> Result<LogicalPlan> {
        let known = self.common().kept_shared.get(&id).cloned();
        let kept = match known {
            Some(kept) => {
                self.leave_out(input);
                kept
            }
            None => self.kept(stages, input, columns).await?,
        };
        self.common().kept_shared.insert(id, Arc::clone(&kept));
        replayed(&kept, columns)
    }

    /// A `With`, of which a plan can hold several copies.
    pub(super) async fn with_on_workers(
        self,
        stages: &Stages,
        (id, columns): (usize, &[(Attribute, usize)]),
        [body, definition]: [&'a Placed; 2],
    ) -> Result<LogicalPlan> {
        if self.common().kept_with.contains_key(&id) {
            self.leave_out(definition);
        } else {
            let (columns, numbers): (Vec<_>, _) = columns.iter().cloned().unzip();
            let kept = self.kept(stages, definition, &columns).await?;
            self.common().kept_with.insert(id, (kept, numbers));
        }
        self.node(body).await
    }

    pub(super) fn with_scan_on_workers(
        self,
        id: usize,
        columns: &[(Attribute, usize)],
    ) -> Result<LogicalPlan> {
        let missing = || internal_datafusion_err!("a WITH query lacks its plan or a column");
        let (kept, numbers) = self.common().kept_with.get(&id).cloned().ok_or_else(missing)?;
        let position = |(_, number): &(_, usize)| numbers.iter().position(|it| it == number);
        let positions = columns.iter().map(|it| position(it).ok_or_else(missing)).try_collect()?;
        let fields = columns.iter().map(|(it, _)| Arc::clone(it)).collect_vec();
        prebuilt::leaf(ReplayScanExec::plan(&kept, positions, Arc::new(Schema::new(fields))))
    }

    /// Notes the statements of a copy that will not run, so that no connection waits for them.
    fn leave_out(self, copy: &Placed) {
        let remotes = copy.nodes().into_iter().filter_map(|node| match &node.step {
            Step::Remote(remote) => Some((remote.engine.clone(), node.id)),
            _ => None,
        });
        self.common().left_out.extend(remotes);
    }
}

/// All the columns of a stage, under these names.
pub(super) fn replayed(kept: &Arc<KeptStage>, columns: &[Attribute]) -> Result<LogicalPlan> {
    let schema = Arc::new(Schema::new(columns.to_vec()));
    prebuilt::leaf(ReplayScanExec::plan(kept, (0..columns.len()).collect(), schema))
}
