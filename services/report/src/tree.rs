//! Draws the plan. Rows flow upwards, along edges as thick as their bytes.

use std::collections::HashMap;

use crate::figures::{bytes, count};
use crate::markup::{Text, shortened};
use crate::palette::Palette;
use crate::{Node, Profile};

const BOX: (f64, f64) = (216.0, 54.0);
const CELL: (f64, f64) = (232.0, 92.0);
const MAX_LABEL_CHARS: usize = 30;
const MAX_EDGE_WIDTH: f64 = 22.0;

/// The middle of each node's top side, by id. Leaves stand side by side, and others above their inputs.
fn positions(nodes: &[Node]) -> HashMap<usize, (f64, f64)> {
    let (mut positions, mut leaves) = (HashMap::new(), 0.0);
    for node in nodes {
        let (x, y) = positions.entry(node.id).or_insert((0.0, 1.0));
        if node.inputs.is_empty() {
            *x = (leaves + 0.5) * CELL.0;
            leaves += 1.0;
        }
        let below = (0.0, *y + CELL.1);
        positions.extend(node.inputs.iter().map(|input| (*input, below)));
    }
    for node in nodes.iter().rev().filter(|node| !node.inputs.is_empty()) {
        let sum: f64 = node.inputs.iter().map(|input| positions[input].0).sum();
        positions.entry(node.id).and_modify(|(x, _)| *x = sum / node.inputs.len() as f64);
    }
    positions
}

pub(crate) fn tree(profile: &Profile, palette: &Palette<'_>) -> String {
    let positions = positions(&profile.nodes);
    let max_bytes = profile.nodes.iter().map(Node::bytes).fold(1.0, f64::max);
    let (mut edges, mut boxes) = (String::new(), String::new());
    for node in &profile.nodes {
        for input in profile.nodes.iter().filter(|it| node.inputs.contains(&it.id)) {
            let thickness = 1.0 + MAX_EDGE_WIDTH * (input.bytes() / max_bytes).sqrt();
            let ends = [positions[&input.id], positions[&node.id]];
            edges += &edge(ends, thickness, palette.colour(input));
        }
        boxes += &labelled_box(node, positions[&node.id], palette.colour(node));
    }
    let width = positions.values().map(|(x, _)| x + CELL.0 / 2.0).fold(0.0, f64::max);
    let height = positions.values().map(|(_, y)| y + BOX.1 + 2.0).fold(0.0, f64::max);
    format!(r#"<svg viewBox="0 0 {width} {height}" width="{width}">{edges}{boxes}</svg>"#)
}

fn edge([(x, y), (to_x, to_y)]: [(f64, f64); 2], thickness: f64, colour: &str) -> String {
    let (to_x, to_y) = (to_x + (x - to_x).clamp(-BOX.0 / 4.0, BOX.0 / 4.0), to_y + BOX.1);
    let middle = (y + to_y) / 2.0;
    format!(
        r#"<path class="edge" d="M{x} {y}C{x} {middle} {to_x} {middle} {to_x} {to_y}" stroke="{colour}" stroke-width="{thickness:.1}"/>"#
    )
}

fn labelled_box(node: &Node, (x, y): (f64, f64), colour: &str) -> String {
    let (name, rest) = node.title.split_once([' ', ':']).unwrap_or((&node.title, ""));
    let (name, rest) = match &node.engine {
        Some(engine) => (engine.as_str(), rest.split_once(": ").map_or(rest, |(_, it)| it)),
        None => (name, rest.trim_start()),
    };
    let (id, left, (width, height)) = (node.id, x - BOX.0 / 2.0, BOX);
    let (name, rest) = (shortened(name, MAX_LABEL_CHARS - 6), shortened(rest, MAX_LABEL_CHARS));
    let (title, rows, bytes) = (Text(&node.title), count(node.rows()), bytes(node.bytes()));
    format!(
        r##"<a href="#node-{id}"><g transform="translate({left} {y})"><title>{title}</title>
<rect width="{width}" height="{height}" rx="6" stroke="{colour}" fill="{colour}" fill-opacity=".12"/>
<text x="9" y="17" class="name">{name}</text><text x="207" y="17" class="id">{id}</text>
<text x="9" y="32" class="code">{rest}</text><text x="9" y="47">{rows} rows · {bytes}</text></g></a>"##
    )
}
