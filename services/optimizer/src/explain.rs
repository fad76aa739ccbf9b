//! Formats a plan as text, for `EXPLAIN`.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use datafusion::common::human_readable_size;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, ident, lit};
use itertools::Itertools;
use tributary_functions::decimal::{DIVIDE, MEAN, MULTIPLY};
use tributary_functions::text_type::{TextType, erased_value};
use tributary_ir::{
    Apply, Definition, Fragment, JoinKind, Operator, Provided, ProvidedRows, SortKey,
};

use crate::placed::{LocalJoin, Placed, Placement, Step, tables};
use crate::plan::Method;

/// What one node did in one process.
#[derive(Clone, Debug, Default)]
pub struct Actual {
    pub rows: usize,
    /// The size of the rows in Arrow format.
    pub bytes: usize,
    /// These times are by the process's own clock. `ended` is the time of the node's latest row, or
    /// of the end of its output.
    pub began: Option<SystemTime>,
    pub first_rows: Option<SystemTime>,
    pub ended: Option<SystemTime>,
    /// Statements run, for a remote node.
    pub statements: usize,
    /// Distinct keys found on the build side, for a join that ships them.
    pub keys: Option<usize>,
    /// The most statements in flight, for a join that ships keys as they arrive.
    pub at_once: Option<usize>,
}

impl Actual {
    fn time(&self) -> Option<Duration> {
        self.ended?.duration_since(self.began?).ok()
    }
}

/// `actuals` is keyed by node id and then by process. It is empty if the plan has not run.
pub fn explain(
    placement: &Placement,
    actuals: &BTreeMap<usize, BTreeMap<String, Actual>>,
) -> String {
    let mut lines = Vec::new();
    draw(&placement.root, actuals, ("", ""), &mut lines);
    lines.extend(placement.notes.iter().cloned());
    lines.push(format!("Estimated time: {}", seconds(placement.seconds)));
    escaped(&lines)
}

/// Joins the lines so that no name or literal in them can forge another.
pub(crate) fn escaped(lines: &[String]) -> String {
    lines.iter().map(|line| line.replace('\n', "\\n").replace('\r', "\\r")).join("\n")
}

/// Formats a tree that has not been placed, with one line for each operator.
pub fn outline(tree: &Fragment) -> String {
    let inputs = tree.inputs.iter().map(outline).join("");
    let inputs: String = inputs.lines().flat_map(|line| ["  ", line, "\n"]).collect();
    format!("{}\n{inputs}", operator_title(&tree.operator).trim_end())
}

fn draw(
    node: &Placed,
    actuals: &BTreeMap<usize, BTreeMap<String, Actual>>,
    (first, rest): (&str, &str),
    lines: &mut Vec<String>,
) {
    let processes = actuals.get(&node.id);
    lines.push(format!("{first}{}  ({})", title(node), figures(node, processes)));
    let inputs: Vec<&Placed> = match &node.step {
        Step::Remote(remote) => remote.handovers.iter().map(|it| &it.source).collect(),
        _ => node.inputs.iter().collect(),
    };
    let margin = if inputs.is_empty() { "  " } else { "│ " };
    lines.extend(details(node, processes).iter().map(|detail| format!("{rest}{margin} {detail}")));
    for (at, input) in inputs.iter().enumerate() {
        let (branch, stem) =
            if at + 1 == inputs.len() { ("└─ ", "   ") } else { ("├─ ", "│  ") };
        draw(input, actuals, (&format!("{rest}{branch}"), &format!("{rest}{stem}")), lines);
    }
}

/// One line that says what a node does.
pub fn title(node: &Placed) -> String {
    match &node.step {
        Step::Remote(remote) => {
            format!("Remote {}: {}", remote.engine, tables(&remote.fragment).join(", "))
        }
        Step::Scan { engine, scan } => {
            format!("Scan {engine}: {}.{}", scan.table.schema, scan.table.name)
        }
        Step::Join(join) => join_title(join),
        Step::Operator(operator) => operator_title(operator),
    }
}

fn kind_name(kind: &JoinKind) -> &'static str {
    match kind {
        JoinKind::Inner => "inner",
        JoinKind::Left => "left",
        JoinKind::Full => "full",
        JoinKind::Semi => "semi",
        JoinKind::Anti => "anti",
        JoinKind::NotIn => "not in",
        JoinKind::Mark(_) => "mark",
    }
}

fn join_title(LocalJoin { join, build, method }: &LocalJoin) -> String {
    let (kind, on) = (kind_name(&join.kind), all_of(&join.conditions));
    let side = build.of("first", "second");
    match method {
        Method::Hash => format!("HashJoin {kind} on {on}, building the {side} input"),
        Method::Merge => format!("MergeJoin {kind} on {on}"),
        Method::Keys(shipping) => {
            let when = if shipping.pipelined { " as they arrive" } else { "" };
            format!("KeyJoin {kind} on {on}, shipping the keys of the {side} input{when}")
        }
    }
}

pub(crate) fn operator_title(operator: &Operator) -> String {
    let defined = |all: &[Definition]| {
        all.iter().map(|(it, expr)| format!("{} = {}", it.name(), readable(expr))).join(", ")
    };
    let key = |key: &SortKey| {
        format!("{}{}", key.attribute.name(), if key.ascending { "" } else { " DESC" })
    };
    let by = |keys: Vec<String>| {
        if keys.is_empty() { String::new() } else { format!(" by {}", keys.join(", ")) }
    };
    match operator {
        Operator::Filter(predicates) => format!("Filter {}", all_of(predicates)),
        Operator::Compute(definitions) => format!("Compute {}", defined(definitions)),
        Operator::Window(definitions) => format!("Window {}", defined(definitions)),
        Operator::Aggregate(aggregate) => {
            let groups = by(aggregate.groups.iter().map(|it| it.name().clone()).collect());
            format!("Aggregate{groups}: {}", defined(&aggregate.functions))
        }
        Operator::Limit(limit) => {
            let fetch = limit.fetch.map_or("all".to_owned(), |fetch| fetch.to_string());
            let skip =
                if limit.skip > 0 { format!(" after {}", limit.skip) } else { String::new() };
            format!("Limit {fetch}{skip}{}", by(limit.order.iter().map(key).collect()))
        }
        Operator::GroupLimit(it) => {
            let order = by(it.order.iter().map(key).collect());
            format!("Limit {} for each {}{order}", it.fetch, it.group.name())
        }
        Operator::Page(page) => {
            let peers = by(page.peers.iter().map(key).collect());
            let dropped = if peers.is_empty() { "" } else { ", without the last" };
            format!("Page {}: the first {} rows{dropped}{peers}", page.id, page.rows)
        }
        Operator::PageCheck { id, rows } => {
            format!("PageCheck {id}: starts again with a longer page unless there are {rows} rows")
        }
        Operator::Sort(keys) => format!("Sort{}", by(keys.iter().map(key).collect())),
        Operator::Shared { id, uses, .. } => {
            format!("Shared {id}: computed once for {uses} places")
        }
        Operator::Union(_) => "Union".to_owned(),
        Operator::Unnest(unnest) => format!("Unnest {}", defined(&unnest.lists)),
        Operator::Values(values) => format!("Values: {} rows", values.rows.len()),
        Operator::Provided(Provided { name, rows: ProvidedRows::Built(rows), .. }) => {
            format!("Scan planner: {name}, {} built", rows.num_rows())
        }
        Operator::Provided(provided) => format!("Scan planner: {}", provided.name),
        Operator::Recursive(recursive) => format!("Recursive {}", recursive.id),
        Operator::WorkTable { id, .. } => format!("WorkTable {id}"),
        Operator::With { id, .. } => format!("With {id}: its second input is computed once"),
        Operator::WithScan { id, .. } => format!("WithScan {id}"),
        Operator::SecurityBarrier => "SecurityBarrier".to_owned(),
        Operator::Apply(Apply { join, .. }) => {
            format!("Apply {} on {}", kind_name(&join.kind), all_of(&join.conditions))
        }
        Operator::Join(join) => {
            format!("Join {} on {}", kind_name(&join.kind), all_of(&join.conditions))
        }
        Operator::GroupingSets(it) => {
            let set = |set: &Vec<usize>| {
                format!("({})", set.iter().map(|at| it.keys[*at].1.name()).join(", "))
            };
            format!(
                "Aggregate{}: {}",
                by(it.sets.iter().map(set).collect()),
                defined(&it.functions)
            )
        }
        Operator::Scan(scan) => format!("Scan {}.{}", scan.table.schema, scan.table.name),
        Operator::KeyFilter(keys) => format!("KeyFilter {}", keys.iter().map(readable).join(", ")),
    }
}

fn all_of(conditions: &[Expr]) -> String {
    readable(&conjunction(conditions.to_vec()).unwrap_or(lit(true)))
}

/// DataFusion's human-readable form of the expression, with the parentheses that it omits.
fn readable(expr: &Expr) -> String {
    let bracket = |operand: &mut Expr, weakest: u8| {
        if matches!(operand, Expr::BinaryExpr(inner) if inner.op.precedence() < weakest) {
            *operand = ident(format!("({})", operand.human_display()));
        }
    };
    let bracketed = expr.clone().transform_up(|it| {
        let mut it = as_operator(it);
        match &mut it {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                bracket(left, op.precedence());
                bracket(right, op.precedence() + u8::from(!op.is_logic_operator()));
            }
            // These calls only add or remove a text type and cost nothing, so they are hidden.
            Expr::ScalarFunction(call) if matches!(call.name(), "typed" | "untyped") => {
                it = call.args.swap_remove(0);
            }
            Expr::Literal(value, _) => {
                if let Some(own) = TextType::within(&value.data_type()) {
                    it = ident(format!("{}::{}", erased_value(value)?, own.name()));
                }
            }
            _ => {}
        }
        Ok(Transformed::yes(it))
    });
    bracketed.as_ref().map_or(expr, |it| &it.data).human_display().to_string()
}

/// Shows a call for rounded decimal division or multiplication as `/` or `*`.
fn as_operator(expr: Expr) -> Expr {
    let Expr::ScalarFunction(call) = &expr else { return expr };
    match (call.name(), call.args.as_slice()) {
        (DIVIDE, [left, right, _]) => left.clone() / right.clone(),
        (MEAN, [sum, Expr::Cast(count), _]) => sum.clone() / *count.expr.clone(),
        (MULTIPLY, [left, right, _]) => left.clone() * right.clone(),
        _ => expr,
    }
}

fn figures(node: &Placed, processes: Option<&BTreeMap<String, Actual>>) -> String {
    let mut figures = format!("estimated {} rows", rounded(node.rows));
    if let Step::Remote(remote) = &node.step {
        figures +=
            &format!(", {}, {}", human_readable_size(node.bytes as usize), seconds(remote.seconds));
    }
    if let Some(processes) = processes {
        let rows: usize = processes.values().map(|it| it.rows).sum();
        let bytes = human_readable_size(processes.values().map(|it| it.bytes).sum());
        let time = processes.values().filter_map(Actual::time).max().unwrap_or_default();
        figures += &format!("; actual {rows} rows, {bytes}, {}", seconds(time.as_secs_f64()));
    }
    figures
}

fn details(node: &Placed, processes: Option<&BTreeMap<String, Actual>>) -> Vec<String> {
    let mut details = Vec::new();
    details.extend(node.reason.iter().map(|reason| format!("not pushed: {reason}")));
    let processes = processes.into_iter().flatten();
    match &node.step {
        Step::Remote(remote) => {
            details.push(format!("sql: {}", remote.statement.filled("(<shipped keys>)")));
            details.extend(remote.handovers.iter().enumerate().map(|(at, it)| {
                let how = if it.is_shared { "written by its engine" } else { "loaded by us" };
                format!("staging.{}: input {} below, {how}", it.source.id, at + 1)
            }));
            let busy = processes.filter(|(_, actual)| actual.statements > 0);
            details.extend(busy.map(|(process, it)| {
                format!("on {process}: {} rows, statements: {}", it.rows, it.statements)
            }));
        }
        Step::Join(LocalJoin { method: Method::Keys(shipping), .. }) => {
            let mut line = format!("keys: estimated {}", rounded(shipping.expected));
            let at_once = processes.clone().filter_map(|(_, actual)| actual.at_once).max();
            let keys = processes.filter_map(|(_, actual)| actual.keys);
            if let Some(most) = keys.clone().max() {
                line += &format!("; actual {}", keys.sum::<usize>());
                if most > shipping.max_keys {
                    line += ", too many, so every row was read";
                }
            }
            details.push(line);
            details.extend(at_once.map(|most| format!("lookups in flight: at most {most}")));
        }
        _ => {}
    }
    details
}

/// Rounds to two significant digits, since an estimate is no more precise than that.
fn rounded(count: f64) -> String {
    let unit = 10_f64.powi((count.log10() as i32 - 1).max(0));
    format!("{:.0}", (count / unit).round() * unit)
}

fn seconds(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.0} ms", seconds * 1e3) } else { format!("{seconds:.1} s") }
}
