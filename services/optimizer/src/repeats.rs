//! Finds the aggregates that a query computes more than once, as it does a `WITH` that it names twice.

use datafusion::common::Result;
use tributary_ir::{Attributes, Fragment, Operator, Renaming};

/// The tree with each repeated aggregate shared among its places. `None` if it has none.
pub(crate) fn with_repeats_shared(
    tree: &Fragment,
    attributes: &mut Attributes,
) -> Result<Option<Fragment>> {
    let mut seen = Vec::new();
    find(tree, &mut seen);
    seen.retain(|(aggregate, uses)| {
        *uses > 1 && !aggregate.is_volatile() && !aggregate.reads_work_table()
    });
    if seen.is_empty() {
        return Ok(None);
    }
    let repeats: Vec<_> =
        seen.into_iter().map(|(it, uses)| (it, uses, attributes.fresh_id())).collect();
    shared(tree.clone(), &repeats).map(Some)
}

/// Notes each aggregate, with how often it occurs.
fn find<'t>(tree: &'t Fragment, seen: &mut Vec<(&'t Fragment, usize)>) {
    if matches!(*tree.operator, Operator::Aggregate(_)) {
        if let Some((_, uses)) =
            seen.iter_mut().find(|(it, _)| are_alike(it, tree, &mut Renaming::new()))
        {
            // What is inside it repeats only because it does.
            *uses += 1;
            return;
        }
        seen.push((tree, 1));
    }
    tree.inputs.iter().for_each(|input| find(input, seen));
}

fn shared(tree: Fragment, repeats: &[(&Fragment, usize, usize)]) -> Result<Fragment> {
    let repeat = repeats.iter().find(|(it, ..)| are_alike(it, &tree, &mut Renaming::new()));
    let tree = tree.map_inputs(|input| shared(input, repeats))?;
    Ok(match repeat {
        Some(&(_, uses, id)) => {
            let columns = tree.columns.clone();
            tree.then(Operator::Shared { id, uses, columns, is_required: false })
        }
        None => tree,
    })
}

/// Whether they differ only in their attributes. `renaming` gathers `a`'s name for each of `b`'s.
fn are_alike(a: &Fragment, b: &Fragment, renaming: &mut Renaming) -> bool {
    let have_one_shape = std::mem::discriminant(&*a.operator)
        == std::mem::discriminant(&*b.operator)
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
