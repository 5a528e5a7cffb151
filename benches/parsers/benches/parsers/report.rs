//! The table of ratios that ends a run.

use std::{collections::BTreeSet, fs, path::Path, time::SystemTime};

pub(crate) const OURS: &str = "ours";
pub(crate) const RIVAL: &str = "socketioxide";
pub(crate) const BASELINE: &str = "serde_json";
/// Our own JSON, where "ours" is MessagePack.
pub(crate) const JSON: &str = "ours-json";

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
    let ours = median(case, OURS, started)?;
    let (other, time) = [RIVAL, JSON]
        .into_iter()
        .find_map(|other| Some((other, median(case, other, started)?)))?;
    let baseline = median(case, BASELINE, started).map(|time| format!("{time:.0}"));
    let (baseline, ratio) = (baseline.unwrap_or_default(), time / ours);
    Some(format!(
        "| {name} | {ours:.0} | {other} | {time:.0} | {ratio:.2} | {baseline} |"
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
    println!("| Case | {OURS}, ns | Beside | Its ns | Times as fast | {BASELINE}, ns |");
    println!("|---|--:|---|--:|--:|--:|");
    for row in rows {
        println!("{row}");
    }
}
