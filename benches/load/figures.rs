//! Medians with their spread, printed as Markdown.

use crate::wrk::Run;

/// `median (least–most)`.
pub fn spread(values: impl IntoIterator<Item = f64>, decimals: usize) -> String {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    match (values.first(), values.get(values.len() / 2), values.last()) {
        (Some(least), Some(median), Some(most)) => {
            format!("{median:.decimals$} ({least:.decimals$}–{most:.decimals$})")
        }
        _ => "no figure".into(),
    }
}

pub fn heading(title: &str) {
    println!("\n## {title}\n");
}

pub fn table(sides: &[(&str, &[Run])]) {
    println!("| Case | Requests a second | p99, ms | Server CPU a request, µs | Failed |");
    println!("|---|---|---|---|---|");
    for (name, runs) in sides {
        println!(
            "| {name} | {} | {} | {} | {} |",
            spread(runs.iter().map(Run::rate), 0),
            spread(runs.iter().map(|run| run.p99_ms), 2),
            spread(runs.iter().map(Run::cpu_us), 1),
            runs.iter().map(|run| run.failed).sum::<u64>(),
        );
    }
    println!();
}

/// Ratios are taken within each round, so that the machine's drift cancels out.
pub fn compare(what: &str, runs: &[Run], baseline: &[Run]) {
    let ratio = |figure: fn(&Run) -> f64| {
        spread(
            runs.iter()
                .zip(baseline)
                .map(|(run, base)| figure(run) / figure(base)),
            2,
        )
    };
    println!(
        "- {what}: throughput {}, p99 {}, CPU {}",
        ratio(Run::rate),
        ratio(|run| run.p99_ms),
        ratio(Run::cpu_us),
    );
}
