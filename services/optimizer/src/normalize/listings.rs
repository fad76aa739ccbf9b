//! Builds the rows of each [`Listing`], but only those that the query can use.
//!
//! Before: `pg_class` under `Filter relname = 't'`, joined with `pg_attribute` on `oid = attrelid`
//! After: the same operators, over one row of `pg_class` and that table's rows of `pg_attribute`
//!
//! Each listing is narrowed by its own filter. Then the smallest is built, and its join keys narrow
//! the listings that it is joined with, and so on. No key passes a limit, or reaches the side of an
//! outer join whose unmatched rows are kept.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;
use tributary_ir::{
    Attributes, Candidates, Fragment, JoinKind, Operator, Provided, ProvidedRows, can_fail, column,
    evaluate_rows,
};

use super::filters::{equated, partitions_by};
use crate::budget::Interrupt;
use crate::limits::{MAX_LISTING_CONDITION_WEIGHT, MAX_LISTING_KEYS};

/// Functions whose results are no larger than their arguments together, or than the catalog.
const LIGHT_FUNCTIONS: &str = "all_elements any_element array_has btrim character_length concat \
    ends_with has_table_privilege left lower ltrim nullif pg_table_is_visible regclassin \
    regclassout regexp_like regnamespaceout right rtrim split_part starts_with strpos substr upper";
/// What a value of a listing is taken to weigh.
const NAME_BYTES: usize = 32;

pub(super) fn built(
    mut tree: Fragment,
    attributes: &Attributes,
    options: &Arc<ConfigOptions>,
    interrupt: &Interrupt,
) -> Result<Fragment> {
    if tree.any(&is_listing) {
        let built = needed_rows(&tree, attributes, options, interrupt)?;
        replace(&mut tree, &mut built.into_iter());
    }
    Ok(tree)
}

fn needed_rows(
    tree: &Fragment,
    attributes: &Attributes,
    options: &Arc<ConfigOptions>,
    interrupt: &Interrupt,
) -> Result<Vec<Provided>> {
    let mut survey = Survey::default();
    survey.visit(tree);
    let Survey { mut leaves, keys } = survey;
    for leaf in &mut leaves {
        leaf.conditions.sort_by_key(|it| can_fail(it, attributes));
        leaf.narrow(options, interrupt)?;
    }
    let mut built = vec![None; leaves.len()];
    while let Some(at) = (0..leaves.len())
        .filter(|at| built[*at].is_none())
        .min_by_key(|at| leaves[*at].candidates.count())
    {
        interrupt.check()?;
        leaves[at].candidates.expand();
        leaves[at].narrow(options, interrupt)?;
        built[at] = Some(leaves[at].provided()?);
        for (from, to) in keys.iter().filter(|it| it.0.leaf == at && built[it.1.leaf].is_none()) {
            let Some(values) = leaves[at].distinct(from.column)? else { continue };
            let target = &mut leaves[to.leaf];
            let subject = column(&target.provided.columns[to.column]);
            let is_among = match values.is_empty() {
                true => lit(false),
                false => subject.in_list(values, false),
            };
            target.conditions.push(is_among);
            target.narrow(options, interrupt)?;
        }
    }
    Ok(built.into_iter().flatten().collect())
}

fn is_listing(operator: &Operator) -> bool {
    matches!(operator, Operator::Provided(Provided { rows: ProvidedRows::Listed(_), .. }))
}

/// Whether the condition may be tested while planning, where the memory that it takes is not counted.
fn is_light(condition: &Expr) -> bool {
    let mut weight = 0_usize;
    let _never_fails = condition.apply(|part| {
        let own = match part {
            Expr::InList(it)
                if it.expr.try_as_col().is_some() && !it.list.iter().any(Expr::any_column_refs) =>
            {
                return Ok(TreeNodeRecursion::Jump);
            }
            Expr::Literal(value, _) => value.size() - size_of::<ScalarValue>(),
            Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
                ("quote_ident", [Expr::Column(_)]) => 1,
                (name, _) if LIGHT_FUNCTIONS.split(' ').any(|it| it == name) => 1,
                _ => usize::MAX,
            },
            Expr::Column(_) => NAME_BYTES,
            _ => 1,
        };
        weight = weight.saturating_add(own);
        Ok(TreeNodeRecursion::Continue)
    });
    weight <= MAX_LISTING_CONDITION_WEIGHT
}

/// Visits the leaves in the order of [`Survey::visit`].
fn replace(tree: &mut Fragment, built: &mut impl Iterator<Item = Provided>) {
    if is_listing(&tree.operator)
        && let Some(provided) = built.next()
    {
        tree.operator = Arc::new(Operator::Provided(provided));
    }
    tree.inputs.iter_mut().for_each(|input| replace(input, built));
}

#[derive(Default)]
struct Survey<'t> {
    leaves: Vec<Leaf<'t>>,
    /// A row of the second listing matters only if its value is among those of the first.
    keys: Vec<(Origin, Origin)>,
}

struct Leaf<'t> {
    node: &'t Fragment,
    provided: &'t Provided,
    candidates: Box<dyn Candidates + 't>,
    /// Those that have not been tested yet.
    conditions: Vec<Expr>,
}

/// The listing's column that an attribute comes from.
#[derive(Clone, Copy)]
struct Origin {
    leaf: usize,
    column: usize,
    /// Whether leaving a value out of the listing leaves the rows with other values as they are.
    can_narrow: bool,
}

impl<'t> Survey<'t> {
    /// Returns the origins of the tree's attributes, by name.
    fn visit(&mut self, tree: &'t Fragment) -> HashMap<&'t str, Origin> {
        let inputs = tree.inputs.iter().map(|input| self.visit(input)).collect_vec();
        match (tree.operator.as_ref(), inputs.as_slice()) {
            (Operator::Provided(provided @ Provided { rows: ProvidedRows::Listed(it), .. }), _) => {
                let (leaf, candidates) = (self.leaves.len(), it.candidates());
                self.leaves.push(Leaf { node: tree, provided, candidates, conditions: Vec::new() });
                let names = provided.columns.iter().map(|it| it.name().as_str());
                let origins = (0..).map(|column| Origin { leaf, column, can_narrow: true });
                return names.zip(origins).collect();
            }
            (Operator::Filter(conditions), _) if is_listing(&tree.inputs[0].operator) => {
                let own = conditions.iter().filter(|it| is_light(it)).cloned();
                self.leaves.last_mut().into_iter().for_each(|it| it.conditions.extend(own.clone()));
            }
            (Operator::Join(join), [left, right]) => {
                let sides = match join.kind {
                    JoinKind::Inner | JoinKind::Semi => vec![(left, right), (right, left)],
                    JoinKind::Left | JoinKind::Anti | JoinKind::Mark(_) => vec![(left, right)],
                    JoinKind::Full | JoinKind::NotIn => Vec::new(),
                };
                let pairs = join.conditions.iter().filter_map(equated);
                for [a, b] in pairs.flat_map(|[a, b]| [[a, b], [b, a]]) {
                    let keys =
                        sides.iter().filter_map(|(from, to)| Some((*from.get(a)?, *to.get(b)?)));
                    self.keys.extend(keys.filter(|(_, to)| to.can_narrow));
                }
            }
            _ => {}
        }
        let passed = inputs.into_iter().flatten().filter(|(name, _)| tree.has(name));
        let through = |(name, origin): (&'t str, Origin)| {
            let can_narrow = match tree.operator.as_ref() {
                Operator::Window(calls) => partitions_by(calls, name),
                Operator::Limit(_) | Operator::Shared { .. } => false,
                _ => true,
            };
            (name, Origin { can_narrow: origin.can_narrow && can_narrow, ..origin })
        };
        passed.map(through).collect()
    }
}

impl Leaf<'_> {
    /// Tests each waiting condition whose columns are known.
    fn narrow(&mut self, options: &Arc<ConfigOptions>, interrupt: &Interrupt) -> Result<()> {
        for condition in std::mem::take(&mut self.conditions) {
            interrupt.check()?;
            let names = condition.column_refs();
            let read = self.positions(|name| names.iter().any(|it| it.name == name));
            if !read.iter().all(|at| self.candidates.is_known(*at)) {
                self.conditions.push(condition);
                continue;
            }
            // The filter stays in the plan, and fails there if a row reaches a condition that fails.
            if let Ok(passed) = evaluate_rows(&condition, &self.batch(&read)?, options)
                && let Some(passed) = passed.as_boolean_opt()
            {
                self.candidates.retain(passed);
            }
        }
        Ok(())
    }

    /// `None` if there are too many.
    fn distinct(&self, column: usize) -> Result<Option<Vec<Expr>>> {
        if self.candidates.count() > MAX_LISTING_KEYS {
            return Ok(None);
        }
        let values = self.candidates.values(column)?;
        let rows = (0..values.len()).filter(|row| values.is_valid(*row));
        let values: Vec<_> =
            rows.map(|row| ScalarValue::try_from_array(&values, row)).try_collect()?;
        Ok(Some(values.into_iter().unique().map(lit).collect()))
    }

    /// The candidates, with only the columns that the query reads.
    fn provided(&self) -> Result<Provided> {
        let mut read = self.positions(|name| self.node.has(name));
        if read.is_empty() {
            read.push(0);
        }
        let rows = self.batch(&read)?;
        Ok(Provided {
            name: self.provided.name.clone(),
            columns: rows.schema().fields().to_vec(),
            rows: ProvidedRows::Built(Arc::new(rows)),
        })
    }

    fn positions(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<usize> {
        self.provided.columns.iter().positions(|it| is_wanted(it.name())).collect()
    }

    fn batch(&self, columns: &[usize]) -> Result<RecordBatch> {
        let fields = columns.iter().map(|at| Arc::clone(&self.provided.columns[*at]));
        let values = columns.iter().map(|at| self.candidates.values(*at)).try_collect()?;
        let rows = RecordBatchOptions::new().with_row_count(Some(self.candidates.count()));
        let schema = Arc::new(Schema::new(fields.collect_vec()));
        Ok(RecordBatch::try_new_with_options(schema, values, &rows)?)
    }
}
