//! `EXPLAIN` for a user from whom a policy or a definer view hides something.
//!
//! The real plan cannot be shown with a few words taken out. Masks are written into the user's
//! expressions, a row filter's constants are copied across joins, and the plan's shape follows the
//! statistics of hidden rows. So the tree that is drawn is the user's query, bound again with an
//! opaque leaf for each table or view that hides something. Of the real plan, only the statements
//! are listed, and their text only if the user could have written it.

use std::collections::HashSet;

use datafusion::common::Result;
use datafusion::logical_expr::{Expr, ident};
use itertools::Itertools;
use tributary_ir::{Attribute, Attributes, Fragment, Operator, Scan, Visibility, substituted};

use crate::explain::{escaped, operator_title};
use crate::placed::{Placed, Placement, Remote, Step};
use crate::prepared::CHOSEN_NOTE;

/// `visible` is the normalized query with opaque leaves, and `placement` is the real plan.
pub fn explain_restricted(visible: &Fragment, placement: &Placement) -> Result<String> {
    let mut lines = Vec::new();
    draw(&renumbered(visible)?, ("", ""), &mut lines);
    list_statements(&placement.root, &conditions(visible)?, &mut lines)?;
    if placement.notes.iter().any(|note| note.starts_with(CHOSEN_NOTE)) {
        lines.push(format!("{CHOSEN_NOTE} prepared plans"));
    }
    lines.push("What you may not see is left out, and so are all figures.".to_owned());
    Ok(escaped(&lines))
}

/// The number in an attribute's name counts its hidden namesakes too, so they are counted again.
fn renumbered(tree: &Fragment) -> Result<Fragment> {
    let mut shown = Attributes::default();
    let all = tree.nodes().into_iter().flat_map(|node| node.operator.introduces());
    let again = |it: &Attribute| (it.name().clone(), shown.fresh(it.name(), it.data_type()));
    let mut tree = tree.clone();
    tree.rename(&all.map(again).collect())?;
    Ok(tree)
}

fn draw(node: &Fragment, (first, rest): (&str, &str), lines: &mut Vec<String>) {
    let title = match &*node.operator {
        Operator::Provided(leaf) => format!("Scan {}", leaf.name),
        Operator::Values(_) => "Values".to_owned(),
        other => operator_title(other),
    };
    lines.push(format!("{first}{}", title.trim_end()));
    for (at, input) in node.inputs.iter().enumerate() {
        let is_last = at + 1 == node.inputs.len();
        let (branch, stem) = if is_last { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        draw(input, (&format!("{rest}{branch}"), &format!("{rest}{stem}")), lines);
    }
}

/// `own` has the conditions that follow from the user's query alone.
fn list_statements(root: &Placed, own: &HashSet<Expr>, lines: &mut Vec<String>) -> Result<()> {
    // The length of a page follows from the statistics of the other tables.
    let is_page =
        |it: &&Placed| matches!(&it.step, Step::Operator(it) if matches!(**it, Operator::Page(_)));
    let pages = root.nodes().into_iter().filter(is_page);
    let in_pages: HashSet<usize> = pages.flat_map(Placed::nodes).map(|it| it.id).collect();
    for node in root.nodes() {
        match &node.step {
            Step::Scan { engine, scan } => {
                lines.extend(name(scan).map(|name| format!("Scan {engine}: {name}")));
            }
            Step::Remote(remote) => {
                let tables = remote.fragment.scans().filter_map(name).unique().join(", ");
                if !tables.is_empty() {
                    lines.push(format!("Remote {}: {tables}", remote.engine));
                    lines.push(format!(
                        "   {}",
                        statement(remote, in_pages.contains(&node.id), own)?
                    ));
                }
                for handover in &remote.handovers {
                    list_statements(&handover.source, own, lines)?;
                }
            }
            Step::Join(_) | Step::Operator(_) => {}
        }
    }
    Ok(())
}

fn name(scan: &Scan) -> Option<String> {
    let is_known = scan.visibility != Visibility::Hidden;
    is_known.then(|| format!("{}.{}", scan.table.schema, scan.table.name))
}

fn statement(remote: &Remote, is_page: bool, own: &HashSet<Expr>) -> Result<String> {
    let is_whole = remote.fragment.scans().all(|scan| scan.visibility == Visibility::Whole);
    Ok(match is_whole && !is_page && conditions(&remote.fragment)?.is_subset(own) {
        true => format!("sql: {}", remote.statement.filled("(<shipped keys>)")),
        false => "its statement is hidden".to_owned(),
    })
}

/// The conditions of a tree's filters and joins, without the numbers in their attributes' names.
fn conditions(tree: &Fragment) -> Result<HashSet<Expr>> {
    let operators = tree.nodes().into_iter().map(|node| &*node.operator);
    let tests = operators.filter(|it| matches!(it, Operator::Filter(_) | Operator::Join(_)));
    let stem = |name: &str| name.split('#').next().map(ident);
    tests.flat_map(Operator::exprs).map(|it| substituted(it.clone(), stem)).collect()
}
