//! Puts the page together.

use itertools::Itertools;

use crate::figures::{bytes, count, time};
use crate::markup::Text;
use crate::palette::Palette;
use crate::timeline::timeline;
use crate::tree::tree;
use crate::{Node, Profile};

const STYLE: &str = include_str!("style.css");
/// An estimate that is off by this factor is pointed out.
const MISESTIMATE_FACTOR: f64 = 10.0;

/// One self-contained page, with a part for each statement and its profile.
pub fn page(queries: &[(String, Profile)]) -> String {
    let articles = queries.iter().map(|(sql, profile)| article(sql, profile)).join("\n");
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width"><title>Tributary query report</title>
<style>{STYLE}</style></head><body>{articles}</body></html>
"#
    )
}

fn article(sql: &str, profile: &Profile) -> String {
    let palette = Palette::of(profile);
    let key = |(name, colour)| format!(r#"<i style="background:{colour}"></i>{}"#, Text(name));
    let legend = palette.legend().map(key).join(" ");
    let notes = profile.notes.iter().map(|note| format!("<p>{}</p>", Text(note))).join("");
    let rows = profile.nodes.iter().map(|node| row(node, &palette)).join("\n");
    let (tree, timeline) = (tree(profile, &palette), timeline(profile, &palette));
    let (sql, summary, id) = (Text(sql.trim()), summary(profile), Text(&profile.query_id));
    let trace = profile.trace_id.iter().map(|it| format!(" · trace {}", Text(it))).join("");
    format!(
        r#"<article><h1>Query report <small>{id}{trace}</small></h1>
<dl>{summary}</dl><pre class="sql">{sql}</pre>{notes}
<h2>Plan <small>{legend} · thicker edges carry more bytes</small></h2>{tree}
<h2>Timeline <small>pale until the first rows, then solid</small></h2>{timeline}
<h2>Estimates and statements</h2>
<table><tr><th>#<th>Operator<th>Estimated rows<th>Actual rows<th>Estimated size<th>Actual size</tr>
{rows}</table></article>"#
    )
}

fn summary(profile: &Profile) -> String {
    let read = profile.nodes.iter().filter(|node| node.engine.is_some()).map(Node::bytes);
    let facts = [
        ("Time", time(profile.seconds)),
        ("Estimated", time(profile.estimated_seconds)),
        ("Planning", time(profile.planning_seconds)),
        ("Queued", time(profile.queue_seconds)),
        ("From sources", bytes(read.fold(0.0, |sum, bytes| sum + bytes))),
        ("Rows", count(profile.nodes.first().map_or(0.0, Node::rows))),
        ("Workers", profile.workers.len().to_string()),
    ];
    facts.iter().map(|(name, value)| format!("<div><dt>{name}<dd>{value}</div>")).join("")
}

fn row(node: &Node, palette: &Palette<'_>) -> String {
    let remark = |text: String| format!("<br><small>{}</small>", Text(&text));
    let reason = node.not_pushed.iter().map(|why| remark(format!("Not pushed: {why}")));
    let keys = node.keys.map(|keys| remark(format!("Keys: {}", count(keys as f64))));
    let statement = node.statement.iter().map(|text| format!("<pre>{}</pre>", Text(text)));
    let details = reason.chain(keys).chain(statement).join("");
    let (id, title, colour) = (node.id, Text(&node.title), palette.colour(node));
    let class = if node.misestimate() >= MISESTIMATE_FACTOR { "far-off" } else { "near" };
    let figures = [
        count(node.estimated_rows),
        count(node.rows()),
        bytes(node.estimated_bytes),
        bytes(node.bytes()),
    ];
    format!(
        r#"<tr id="node-{id}" class="{class}"><td style="border-left-color:{colour}">{id}<td>{title}{details}<td>{}</tr>"#,
        figures.join("<td>")
    )
}
