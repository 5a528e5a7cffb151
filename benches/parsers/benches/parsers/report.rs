//! The table of ratios and targets that ends a run.

use std::{collections::BTreeSet, fs, path::Path, time::SystemTime};

pub(crate) const OURS: &str = "ours";
pub(crate) const RIVAL: &str = "socketioxide";
pub(crate) const BASELINE: &str = "serde_json";

/// How many times as fast as socketioxide we mean to be.
const TARGETS: [(&str, f64); 4] = [
    ("decode-64b", 2.0),
    ("encode-64b", 2.5),
    ("decode-16kib", 1.5),
    ("encode-16kib", 3.0),
];

/// Criterion's median in nanoseconds, unless it is left over from an earlier run.
fn median(case: &Path, contender: &str, started: SystemTime) -> Option<f64> {
    let file = case.join(contender).join("new/estimates.json");
    if file.metadata().ok()?.modified().ok()? < started {
        return None;
    }
    let estimates: serde_json::Value = serde_json::from_slice(&fs::read(file).ok()?).ok()?;
    estimates["median"]["point_estimate"].as_f64()
}

fn row(case: &Path, started: SystemTime) -> Option<String> {
    let name = case.file_name()?.to_str()?;
    let (ours, rival) = (median(case, OURS, started)?, median(case, RIVAL, started)?);
    let baseline = median(case, BASELINE, started).map(|time| format!("{time:.0}"));
    let ratio = rival / ours;
    let target = TARGETS.iter().find(|(case, _)| *case == name);
    let verdict = target.map(|&(_, target)| {
        let outcome = if ratio >= target { "met" } else { "MISSED" };
        format!("{target}×, {outcome}")
    });
    let (baseline, verdict) = (baseline.unwrap_or_default(), verdict.unwrap_or_default());
    Some(format!(
        "| {name} | {ours:.0} | {rival:.0} | {baseline} | {ratio:.2}× | {verdict} |"
    ))
}

pub(crate) fn print(results: &Path, started: SystemTime) {
    let cases = fs::read_dir(results).into_iter().flatten().flatten();
    let rows: BTreeSet<_> = cases
        .filter_map(|case| row(&case.path(), started))
        .collect();
    if rows.is_empty() {
        return;
    }
    println!("| Case | {OURS}, ns | {RIVAL}, ns | {BASELINE}, ns | Ratio | Target |");
    println!("|---|--:|--:|--:|--:|---|");
    for row in rows {
        println!("{row}");
    }
}
