//! Inlines computed values into the expressions that use them, and simplifies every expression.
//!
//! Before: `Filter x > 5` over `Compute x = a + 1`
//! After: `Filter a + 1 > 5`
//!
//! Afterwards no projection separates two joins that could be reordered, and a projection that an
//! engine cannot compute does not stop a limit from being pushed to that engine. A value is still
//! computed where an operator needs an attribute, and below an outer join that may make it NULL. A
//! volatile or large value is not inlined.

use std::collections::HashMap;

use datafusion::common::Result;
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Attribute, Fragment, JoinKind, Operator, Renaming, column, renamed, size};

use super::simplify::Simplifier;
use crate::limits::{MAX_COPIED_SIZE, MAX_REPEATED_SIZE};

pub(super) fn inlined(
    tree: Fragment,
    outputs: &mut [Attribute],
    simplifier: Simplifier,
) -> Result<Fragment> {
    let mut inliner = Inliner { simplifier, values: HashMap::new(), uses: uses(&tree) };
    let Inlined { tree, .. } = inliner.node(tree)?;
    let mut renaming = Renaming::new();
    let tree = inliner.computed(tree, outputs.iter(), Some(&mut renaming));
    outputs.iter_mut().for_each(|it| *it = renamed(it, &renaming));
    Ok(tree)
}

/// How often the tree's expressions read each attribute, by name.
fn uses(tree: &Fragment) -> HashMap<String, usize> {
    let mut uses = Default::default();
    for expr in tree.nodes().into_iter().flat_map(|node| node.operator.exprs()) {
        expr.add_column_ref_counts(&mut uses);
    }
    uses.into_iter().map(|(column, count)| (column.name.clone(), count)).collect()
}

struct Inliner<'a> {
    simplifier: Simplifier<'a>,
    /// The expression of each inlined attribute that the tree does not compute yet, by name.
    values: HashMap<String, Expr>,
    uses: HashMap<String, usize>,
}

struct Inlined {
    tree: Fragment,
    /// The attributes that the tree no longer computes. Their expressions are in `values`.
    omitted: Vec<Attribute>,
}

impl Inliner<'_> {
    fn node(&mut self, tree: Fragment) -> Result<Inlined> {
        let (mut operator, inputs) = tree.into_parts();
        let gets_nulls = |at: usize| match operator.as_join().map(|it| &it.kind) {
            Some(JoinKind::Left) => at == 1,
            kind => kind == Some(&JoinKind::Full),
        };
        let (mut trees, mut omitted) = (Vec::new(), Vec::new());
        for (at, input) in inputs.into_iter().enumerate() {
            let Inlined { mut tree, omitted: own } = self.node(input)?;
            if gets_nulls(at) {
                tree = self.computed(tree, &own, Some(&mut Renaming::new()));
            }
            if at == 0 || operator.as_join().is_some_and(|it| it.kind.outputs_right()) {
                omitted.extend(own);
            }
            trees.push(tree);
        }
        for expr in operator.exprs_mut() {
            *expr = self
                .simplifier
                .with_values(std::mem::take(expr), &|name| self.values.get(name).cloned())?;
        }
        let is_constant =
            |it: &Attribute| self.values.get(it.name()).is_some_and(|it| it.as_literal().is_some());
        match &mut operator {
            Operator::Compute(definitions) => {
                let is_repeatable = |(attribute, value): &mut (Attribute, Expr)| {
                    let (size, uses) = (size(value), self.uses.get(attribute.name()).unwrap_or(&0));
                    size <= MAX_REPEATED_SIZE
                        && (size - 1) * uses <= MAX_COPIED_SIZE
                        && !value.is_volatile()
                };
                for (attribute, value) in definitions.extract_if(.., is_repeatable) {
                    self.values.insert(attribute.name().clone(), value);
                    omitted.push(attribute);
                }
                return Ok(Inlined {
                    tree: trees.remove(0).compute(std::mem::take(definitions)),
                    omitted,
                });
            }
            Operator::Window(calls) => {
                calls.iter_mut().for_each(|it| drop_constant_keys(&mut it.1))
            }
            Operator::Sort(keys) | Operator::Limit(tributary_ir::Limit { order: keys, .. }) => {
                keys.retain(|it| !is_constant(&it.attribute));
            }
            Operator::Aggregate(aggregate) => {
                omitted.clone_from(&aggregate.groups);
                if !aggregate.groups.iter().all(is_constant) {
                    aggregate.groups.retain(|it| !is_constant(it));
                }
            }
            Operator::Shared { columns, .. } => {
                let tree = self.computed(trees.remove(0), columns.iter(), None);
                return Ok(Inlined { tree: tree.then(operator), omitted: Vec::new() });
            }
            Operator::With { columns, .. } => {
                let definition =
                    self.computed(trees.remove(1), columns.iter().map(|it| &it.0), None);
                let tree = Fragment::new(operator, vec![trees.remove(0), definition]);
                return Ok(Inlined { tree, omitted });
            }
            Operator::Union(_) | Operator::Recursive(_) => omitted.clear(),
            _ => {}
        }
        Ok(Inlined { tree: self.with_keys(operator, trees)?, omitted })
    }

    /// Builds the operator, first making its inputs compute the attributes that it refers to
    /// directly, such as sort keys and group keys.
    fn with_keys(&mut self, mut operator: Operator, inputs: Vec<Fragment>) -> Result<Fragment> {
        let mut renaming = Renaming::new();
        let with_keys = |(at, input): (usize, Fragment)| {
            let keys = match &operator {
                Operator::Union(outputs)
                | Operator::Recursive(tributary_ir::Recursive { outputs, .. }) => {
                    outputs.iter().map(|(_, inputs)| &inputs[at]).collect()
                }
                other => other.keys(),
            };
            self.computed(input, keys, Some(&mut renaming))
        };
        let mut inputs = inputs.into_iter().enumerate().map(with_keys).collect_vec();
        if !renaming.is_empty() {
            operator.rename(&renaming)?;
        }
        match &mut operator {
            Operator::Sort(keys) if keys.is_empty() => return Ok(inputs.remove(0)),
            Operator::Sort(keys) | Operator::Limit(tributary_ir::Limit { order: keys, .. }) => {
                *keys = keys.drain(..).unique_by(|it| it.attribute.clone()).collect();
            }
            Operator::Aggregate(it) => it.groups = it.groups.drain(..).unique().collect(),
            _ => {}
        }
        Ok(Fragment::new(operator, inputs))
    }

    /// Makes the tree compute the `wanted` attributes. If `aliases` is given, an attribute that
    /// equals an existing column is recorded there instead of being computed.
    fn computed<'w>(
        &mut self,
        tree: Fragment,
        wanted: impl IntoIterator<Item = &'w Attribute>,
        mut aliases: Option<&mut Renaming>,
    ) -> Fragment {
        let mut definitions: Vec<(Attribute, Expr)> = Vec::new();
        for attribute in wanted {
            let Some(value) = self.values.remove(attribute.name()) else { continue };
            let in_tree = value
                .try_as_col()
                .and_then(|it| tree.columns.iter().find(|own| *own.name() == it.name));
            let same = in_tree.or(definitions.iter().find(|it| it.1 == value).map(|it| &it.0));
            match same.zip(aliases.as_deref_mut()) {
                Some((same, aliases)) => {
                    aliases.insert(attribute.name().clone(), same.clone());
                    self.values.insert(attribute.name().clone(), column(same));
                }
                None => definitions.push((attribute.clone(), value)),
            }
        }
        tree.compute(definitions)
    }
}

/// A constant key neither partitions rows nor orders them.
fn drop_constant_keys(function: &mut Expr) {
    let Expr::WindowFunction(call) = function else { return };
    call.params.partition_by.retain(|it| it.as_literal().is_none());
    // A `RANGE` or `GROUPS` frame needs a sort key, so the keys stay if all are constant.
    if call.params.order_by.iter().any(|it| it.expr.as_literal().is_none()) {
        call.params.order_by.retain(|it| it.expr.as_literal().is_none());
    }
}
