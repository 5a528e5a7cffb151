//! The main workloads as one SVG chart: a panel of bars for each, on a scale of its own.

use crate::results::{Results, Row, figure};
use crate::workload::{Group, Subject};

const MARGIN: usize = 24;
const HEADING: usize = 76;
const PANEL_WIDTH: usize = 420;
const LABEL_WIDTH: usize = 92;
const LONGEST_BAR: f64 = 232.0;
const BAR_PITCH: usize = 20;

pub(crate) fn svg(results: &Results) -> Option<String> {
    let rows = results
        .rows
        .iter()
        .filter(|row| row.workload.group == Group::Main);
    let bars = rows.clone().map(|row| row.series.len()).max()?;
    let panel_height = bars * BAR_PITCH + 44;
    let width = 2 * PANEL_WIDTH + MARGIN;
    let height = HEADING + rows.clone().count().div_ceil(2) * panel_height;
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="#1f2328">
<rect width="{width}" height="{height}" fill="#fff"/>
<text x="{MARGIN}" y="32" font-size="18" font-weight="bold">CPU time for each message, and memory for each idle connection</text>
<text x="{MARGIN}" y="52" fill="#59636e">Shorter is better. One core; medians of {} rounds. Each panel has its own scale.</text>
"##,
        results.rounds
    );
    for (index, row) in rows.enumerate() {
        let (x, y) = (
            MARGIN + index % 2 * PANEL_WIDTH,
            HEADING + index / 2 * panel_height,
        );
        svg += &format!("<g transform=\"translate({x} {y})\">\n{}</g>\n", panel(row));
    }
    Some(svg + "</svg>\n")
}

fn panel(row: &Row) -> String {
    let costs = row
        .series
        .iter()
        .filter_map(|series| Some((series.subject, series.cost()?)));
    let most = costs
        .clone()
        .map(|(_, cost)| cost)
        .fold(f64::MIN_POSITIVE, f64::max);
    let mut svg = format!(
        "<text y=\"14\" font-weight=\"bold\">{}</text>\n",
        row.workload.title
    );
    for (index, (subject, cost)) in costs.enumerate() {
        let (top, length) = (24 + index * BAR_PITCH, (cost / most * LONGEST_BAR).max(1.0));
        let (baseline, end) = (top + 12, LABEL_WIDTH as f64 + length + 6.0);
        let (label, value, unit) = (subject.label(), figure(cost), row.workload.unit());
        let colour = match subject {
            Subject::Ours => "#0969da",
            Subject::Bare | Subject::Floor => "#d1d9e0",
            _ => "#818b98",
        };
        svg += &format!(
            r#"<text y="{baseline}">{label}</text><rect x="{LABEL_WIDTH}" y="{top}" width="{length:.1}" height="15" fill="{colour}"/><text x="{end:.1}" y="{baseline}">{value} {unit}</text>
"#
        );
    }
    svg
}
