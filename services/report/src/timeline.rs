//! Draws when each node ran in each process, to show which work overlaps.

use crate::Profile;
use crate::figures::time;
use crate::markup::{Text, shortened};
use crate::palette::Palette;

const LABEL_WIDTH: f64 = 430.0;
const TRACK_WIDTH: f64 = 620.0;
const WIDTH: f64 = LABEL_WIDTH + TRACK_WIDTH + 30.0;
const LANE_HEIGHT: f64 = 18.0;
const TICKS: u32 = 5;

pub(crate) fn timeline(profile: &Profile, palette: &Palette<'_>) -> String {
    let x = |seconds: f64| {
        LABEL_WIDTH + TRACK_WIDTH * (seconds / profile.seconds.max(1e-6)).clamp(0.0, 1.0)
    };
    let (mut lanes, mut y) = (String::new(), LANE_HEIGHT);
    for node in profile.nodes.iter().rev() {
        let ran = |statements| node.statement.is_none() || statements > 0;
        for part in node.parts.iter().filter(|part| ran(part.statements)) {
            let bar = |class: &str, from: f64, to: f64| {
                let (x, width, fill) = (x(from), (x(to) - x(from)).max(1.5), palette.colour(node));
                format!(
                    r#"<rect class="{class}" x="{x:.1}" y="3" width="{width:.1}" height="12" fill="{fill}"/>"#
                )
            };
            let first_rows = part.first_rows.unwrap_or(part.ended);
            let bars =
                bar("waiting", part.began, first_rows) + &bar("rows", first_rows, part.ended);
            let (id, title, label) = (node.id, Text(&node.title), shortened(&node.title, 42));
            let (process, right) = (shortened(&part.process, 21), LABEL_WIDTH - 8.0);
            let span = format!("{} to {}", time(part.began), time(part.ended));
            lanes += &format!(
                r#"<g transform="translate(0 {y})"><title>{title}: {span}</title>{bars}
<text y="13" class="code">{id} {label}</text><text x="{right}" y="13" class="id">{process}</text></g>"#
            );
            y += LANE_HEIGHT;
        }
    }
    let tick = |at: u32| {
        let seconds = profile.seconds * f64::from(at) / f64::from(TICKS);
        let (x, label) = (x(seconds), time(seconds));
        format!(
            r#"<path class="grid" d="M{x} {LANE_HEIGHT}V{y}"/><text x="{x}" y="12" class="tick">{label}</text>"#
        )
    };
    let axis: String = (0..=TICKS).map(tick).collect();
    format!(r#"<svg viewBox="0 0 {WIDTH} {y}" width="{WIDTH}">{axis}{lanes}</svg>"#)
}
