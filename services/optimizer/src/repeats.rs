//! Finds the aggregates that a query computes more than once, as it does a `WITH` that it names twice.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Attributes, Fragment, Operator, Renaming};

use crate::Interrupt;

/// The tree with each repeated aggregate shared among its places. `None` if it has none.
pub(crate) fn with_repeats_shared(
    tree: &Fragment,
    attributes: &mut Attributes,
    interrupt: &Interrupt,
) -> Result<Option<Fragment>> {
    let mut finder = Finder {
        shapes: HashMap::new(),
        by_shape: HashMap::new(),
        aggregates: Vec::new(),
        interrupt,
    };
    finder.hash_shapes(tree)?;
    finder.count(tree)?;
    for Occurrences { first, uses, id } in &mut finder.aggregates {
        let is_shared = *uses > 1 && !first.is_volatile() && !first.reads_work_table();
        *id = is_shared.then(|| attributes.fresh_id());
    }
    finder.aggregates.iter().any(|it| it.id.is_some()).then(|| finder.shared(tree)).transpose()
}

struct Finder<'t> {
    /// By the address of each aggregate: a hash that is equal for trees that are alike.
    shapes: HashMap<*const Fragment, u64>,
    /// By shape: positions in `aggregates`.
    by_shape: HashMap<u64, Vec<usize>>,
    aggregates: Vec<Occurrences<'t>>,
    interrupt: &'t Interrupt,
}

struct Occurrences<'t> {
    first: &'t Fragment,
    uses: usize,
    /// Set if the aggregate is to be shared.
    id: Option<usize>,
}

impl<'t> Finder<'t> {
    /// Hashes no attribute names, since those differ between the occurrences.
    fn hash_shapes(&mut self, tree: &Fragment) -> Result<u64> {
        let mut hasher = DefaultHasher::new();
        discriminant(&*tree.operator).hash(&mut hasher);
        if let Operator::Scan(scan) = &*tree.operator {
            Arc::as_ptr(&scan.copy).hash(&mut hasher);
        }
        for expr in tree.operator.exprs() {
            expr.apply(|part: &Expr| {
                (discriminant(part), part.as_literal()).hash(&mut hasher);
                Ok(TreeNodeRecursion::Continue)
            })?;
        }
        for input in &tree.inputs {
            self.hash_shapes(input)?.hash(&mut hasher);
        }
        // An aggregate is shared with its `HAVING` if that repeats too, since fewer rows are then held.
        let is_aggregate = |it: &Fragment| matches!(*it.operator, Operator::Aggregate(_));
        let is_having =
            matches!(*tree.operator, Operator::Filter(_)) && tree.inputs.iter().all(is_aggregate);
        if is_aggregate(tree) || is_having {
            self.shapes.insert(std::ptr::from_ref(tree), hasher.finish());
        }
        Ok(hasher.finish())
    }

    fn count(&mut self, tree: &'t Fragment) -> Result<()> {
        self.interrupt.check()?;
        if let Some(at) = self.position(tree) {
            // What is inside this aggregate repeats only because the aggregate does.
            self.aggregates[at].uses += 1;
            return Ok(());
        }
        if let Some(shape) = self.shapes.get(&std::ptr::from_ref(tree)) {
            self.by_shape.entry(*shape).or_default().push(self.aggregates.len());
            self.aggregates.push(Occurrences { first: tree, uses: 1, id: None });
        }
        tree.inputs.iter().try_for_each(|input| self.count(input))
    }

    /// The position in `aggregates` of the one that is like this tree.
    fn position(&self, tree: &Fragment) -> Option<usize> {
        let candidates = self.by_shape.get(self.shapes.get(&std::ptr::from_ref(tree))?)?;
        let is_alike =
            |at: &usize| are_alike(self.aggregates[*at].first, tree, &mut Renaming::new());
        candidates.iter().copied().find(is_alike)
    }

    fn shared(&self, tree: &Fragment) -> Result<Fragment> {
        self.interrupt.check()?;
        let inputs = tree.inputs.iter().map(|input| self.shared(input)).try_collect()?;
        let rebuilt = Fragment::new(Operator::clone(&tree.operator), inputs);
        Ok(match self.position(tree).map(|at| &self.aggregates[at]) {
            Some(&Occurrences { uses, id: Some(id), .. }) => {
                let columns = rebuilt.columns.clone();
                rebuilt.then(Operator::Shared { id, uses, columns, is_required: false })
            }
            _ => rebuilt,
        })
    }
}

/// Whether two trees differ only in their attributes. `renaming` gathers `a`'s name for each of `b`'s.
fn are_alike(a: &Fragment, b: &Fragment, renaming: &mut Renaming) -> bool {
    let have_one_shape = discriminant(&*a.operator) == discriminant(&*b.operator)
        && a.inputs.len() == b.inputs.len()
        && a.inputs.iter().zip(&b.inputs).all(|(a, b)| are_alike(a, b, renaming));
    if !have_one_shape {
        return false;
    }
    let pairs = b.operator.introduces().into_iter().zip(a.operator.introduces());
    renaming.extend(pairs.map(|(theirs, own)| (theirs.name().clone(), own.clone())));
    let mut restated = Operator::clone(&b.operator);
    restated.rename(renaming).is_ok() && restated == *a.operator
}
