//! The results as Markdown.

use clap::ValueEnum;

use crate::results::{Results, Row, Series, Traffic, figure};
use crate::workload::{Group, Subject};

/// Pairs of workloads whose costs on our server are compared.
const RATIOS: [[&str; 3]; 3] = [
    ["Compressed ÷ plain", "deflate-on", "deflate-off"],
    [
        "MessagePack ÷ JSON, as structs",
        "typed-msgpack",
        "typed-json",
    ],
    [
        "MessagePack ÷ JSON, untouched",
        "untouched-msgpack",
        "untouched-json",
    ],
];

pub(crate) fn markdown(results: &Results) -> String {
    let Results {
        machine,
        rounds,
        seconds,
        rows,
    } = results;
    let mut text = format!("{machine}. Medians of {rounds} rounds of {seconds} s.\n");
    let series = rows.iter().flat_map(|row| &row.series);
    let samples = series.flat_map(|series| &series.samples);
    let disturbed = samples.clone().filter(|it| it.is_disturbed()).count();
    if disturbed > 0 {
        let all = samples.count();
        text += &format!("**The host disturbed {disturbed} of {all} measurements.**\n");
    }
    for rows in rows.chunk_by(|a, b| a.workload.group == b.workload.group) {
        let group = rows[0].workload.group;
        text += &format!("\n### {}\n", group.title());
        // Most of the CPU under a flood goes to messages that are not counted.
        if group != Group::Flood {
            text += &costs(rows);
        }
        text += &traffic(rows);
        text.extend(RATIOS.iter().filter_map(|ratio| own_ratio(rows, ratio)));
    }
    text
}

fn costs(rows: &[Row]) -> String {
    let mut subjects = Subject::value_variants().to_vec();
    subjects.retain(|subject| rows.iter().any(|row| row.series(*subject).is_some()));
    let mut header = vec!["Workload"];
    header.extend(subjects.iter().map(|subject| subject.label()));
    let ratio = format!("Ours ÷ {}", rows[0].workload.group.rival().label());
    header.extend([ratio.as_str(), "By round", "Ours ÷ baseline"]);
    let line = |row: &Row| {
        let cost = |subject: &Subject| {
            let cost = row.series(*subject)?.cost()?;
            Some(format!("{} {}", figure(cost), row.workload.unit()))
        };
        let mut cells = vec![Some(row.workload.title.to_owned())];
        cells.extend(subjects.iter().map(cost));
        cells.push(row.ratio().map(|ratio| format!("{ratio:.3}")));
        cells.push(row.rivals().map(spread));
        let against_baseline = || {
            let cost = |subject| row.series(subject)?.cost();
            Some(format!(
                "{:.3}",
                cost(Subject::Ours)? / cost(Subject::Baseline)?
            ))
        };
        cells.push(against_baseline());
        cells
    };
    table(&header, &rows.iter().map(line).collect::<Vec<_>>())
}

fn spread((ours, theirs): (&Series, &Series)) -> String {
    let rounds = ours.samples.iter().zip(&theirs.samples);
    let ratios = rounds.map(|(ours, theirs)| ours.cost / theirs.cost);
    let least = ratios.clone().fold(f64::INFINITY, f64::min);
    format!("{least:.2} to {:.2}", ratios.fold(0.0, f64::max))
}

fn traffic(rows: &[Row]) -> String {
    type Column = (&'static str, fn(&Traffic) -> Option<f64>);
    let columns: [Column; 7] = [
        ("Each second", |it| Some(it.per_second)),
        ("p50, µs", |it| Some(it.latency?.p50_micros)),
        ("p99, µs", |it| Some(it.latency?.p99_micros)),
        ("Worst, µs", |it| Some(it.latency?.max_micros)),
        ("Without a core, µs", |it| Some(it.preempted_micros)),
        ("Its CPU, %", |it| Some(it.busy * 100.0)),
        ("Peer's CPU, %", |it| Some(it.peer_busy * 100.0)),
    ];
    let mut header = vec!["Workload", "Program"];
    header.extend(columns.map(|(title, _)| title));
    let mut lines = Vec::new();
    for row in rows {
        for series in &row.series {
            let values = columns.map(|(_, field)| series.traffic(field).map(figure));
            let names = [row.workload.name, series.subject.label()].map(|it| Some(it.to_owned()));
            if values[0].is_some() {
                lines.push([&names[..], &values].concat());
            }
        }
    }
    table(&header, &lines)
}

fn own_ratio(rows: &[Row], [title, above, below]: &[&str; 3]) -> Option<String> {
    let cost = |name: &str| {
        let row = rows.iter().find(|row| row.workload.name == name)?;
        row.series(Subject::Ours)?.cost()
    };
    Some(format!("\n{title}: {:.2}.\n", cost(above)? / cost(below)?))
}

/// Leaves out the columns that are empty.
fn table(header: &[&str], lines: &[Vec<Option<String>>]) -> String {
    if lines.is_empty() {
        return String::new();
    }
    let mut text = vec![String::from("|"); lines.len() + 2];
    for (column, title) in header.iter().enumerate() {
        let cells = lines
            .iter()
            .map(|line| line[column].as_deref().unwrap_or_default());
        if cells.clone().all(str::is_empty) {
            continue;
        }
        let cells = [*title, "---"].into_iter().chain(cells);
        let width = cells
            .clone()
            .map(|cell| cell.chars().count())
            .fold(0, usize::max);
        for (line, cell) in text.iter_mut().zip(cells) {
            *line += &format!(" {cell:width$} |");
        }
    }
    format!("\n{}\n", text.join("\n"))
}
