//! Large `WITH` queries and views, which are bound once and not copied to the places that name them.
//!
//! If each of 25 queries named the one before it twice, the copies would have 2²⁵ tables. So a place
//! that names a large query gets only a `WithScan`. When the statement is finished, a query that is
//! named once is written into its place, and any other is computed once under a `With`.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use itertools::Itertools;
use tributary_ir::{Attribute, Fragment, Operator, Scan, Visibility, column, renamed, size};

use crate::{Context, Relation, Result, limits};

#[derive(Default)]
pub(crate) struct Definitions {
    /// By id. Each names only those before it.
    queries: BTreeMap<usize, Definition>,
    /// What stands for each view that has a definition.
    views: HashMap<String, Relation>,
    /// The ids of those whose scans all have their visibility.
    marked: HashSet<usize>,
}

struct Definition {
    tree: Fragment,
    columns: Vec<(Attribute, usize)>,
}

/// The expression nodes and attributes that a copy of the tree would make.
pub(crate) fn weight(tree: &Fragment) -> usize {
    let of =
        |it: &Operator| it.introduces().len() + it.exprs().into_iter().map(size).sum::<usize>();
    tree.nodes().into_iter().map(|node| of(&node.operator)).sum()
}

fn is_large(tree: &Fragment, relations: usize) -> bool {
    relations > limits::COPIED_RELATIONS
        || tree.any(&|it| matches!(it, Operator::WithScan { .. }))
        || weight(tree) > limits::COPIED_OPERATORS
}

impl Context<'_> {
    /// Binds a view by calling `bind`, unless it is large and has been bound under this `key`.
    pub fn view<E>(
        &mut self,
        key: String,
        bind: impl FnOnce(&mut Self) -> Result<Relation, E>,
    ) -> Result<Relation, E>
    where
        E: From<crate::Error>,
    {
        if let Some(known) = self.definitions.views.get(&key).cloned() {
            return Ok(self.copy(&known)?);
        }
        let before = self.relations;
        let was_in_view = std::mem::replace(&mut self.is_in_view, true);
        let relation = bind(self);
        self.is_in_view = was_in_view;
        let mut relation = relation?;
        // Each use of a view has its own `random()`.
        if !relation.tree.is_volatile() && self.define_if_large(&mut relation, before) {
            self.definitions.views.insert(key, relation.clone());
            return Ok(self.copy(&relation)?);
        }
        Ok(relation)
    }

    /// Replaces the tree with a `WithScan` if it is large and depends on nothing around it.
    /// `before` is the count of relations before it was bound.
    pub(crate) fn define_if_large(&mut self, relation: &mut Relation, before: usize) -> bool {
        let Relation { tree, columns } = relation;
        if !is_large(tree, self.relations - before)
            || columns.is_empty()
            || !tree.outer_references().is_empty()
            || tree.reads_work_table()
        {
            return false;
        }
        let columns =
            columns.iter().map(|it| &it.attribute).unique().cloned().zip(0..).collect_vec();
        let id = self.attributes.fresh_id();
        let scan = Fragment::new(Operator::WithScan { id, columns: columns.clone() }, Vec::new());
        let tree = std::mem::replace(tree, scan);
        self.definitions.queries.insert(id, Definition { tree, columns });
        true
    }

    /// Gives `visibility` to the scans that have not been given one, in the definitions that the
    /// tree names too.
    pub fn mark_scans(&mut self, tree: &mut Fragment, visibility: Visibility) {
        match &*tree.operator {
            Operator::Scan(scan) if scan.visibility == Visibility::Whole => {
                tree.operator = Arc::new(Operator::Scan(Scan { visibility, ..scan.clone() }));
            }
            Operator::WithScan { id, .. } if self.definitions.marked.insert(*id) => {
                if let Some(mut definition) = self.definitions.queries.remove(id) {
                    self.mark_scans(&mut definition.tree, visibility);
                    self.definitions.queries.insert(*id, definition);
                }
            }
            _ => tree.inputs.iter_mut().for_each(|input| self.mark_scans(input, visibility)),
        }
    }

    /// The relation with fresh attributes.
    pub(crate) fn copy(&mut self, Relation { tree, columns }: &Relation) -> Result<Relation> {
        self.count_operators(weight(tree))?;
        let (tree, renaming) = self.attributes.copy(tree)?;
        self.lineage.note_copies(&renaming);
        let columns = columns.iter().map(|it| it.held_by(renamed(&it.attribute, &renaming)));
        Ok(Relation { tree, columns: columns.collect() })
    }
}

impl Definitions {
    /// The statement's tree, with the definitions that it needs.
    pub(crate) fn attached_to(self, mut tree: Fragment) -> Fragment {
        if self.queries.is_empty() {
            return tree;
        }
        let mut uses = scans(&tree).counts();
        let (mut single, mut shared) = (HashMap::new(), Vec::new());
        for (id, definition) in self.queries.into_iter().rev() {
            let Some(&count) = uses.get(&id) else { continue };
            scans(&definition.tree).for_each(|it| *uses.entry(it).or_default() += 1);
            match count {
                1 => single.extend([(id, definition)]),
                _ => shared.push((id, definition)),
            }
        }
        write_in(&mut tree, &mut single);
        shared.into_iter().fold(tree, |body, (id, Definition { mut tree, columns })| {
            write_in(&mut tree, &mut single);
            Fragment::new(Operator::With { id, columns }, vec![body, tree])
        })
    }
}

fn scans(tree: &Fragment) -> impl Iterator<Item = usize> {
    tree.nodes().into_iter().filter_map(|node| match *node.operator {
        Operator::WithScan { id, .. } => Some(id),
        _ => None,
    })
}

/// Replaces each scan of one of `definitions` with that definition.
fn write_in(node: &mut Fragment, definitions: &mut HashMap<usize, Definition>) {
    if let Operator::WithScan { id, columns: own } = &*node.operator
        && let Some(Definition { tree, columns }) = definitions.remove(id)
    {
        let values = own.iter().map(|(it, at)| (Arc::clone(it), column(&columns[*at].0))).collect();
        (node.operator, node.inputs) = (Arc::new(Operator::Compute(values)), vec![tree]);
    }
    node.inputs.iter_mut().for_each(|input| write_in(input, definitions));
}
