//! The alert rules, the runbook and the manual, held against the metrics that are served.
//! `promtool` tests when the rules fire.

use std::collections::BTreeSet;

use super::scrape::Scrape;
use crate::manual::{Page, spans};

const RULES: &str = include_str!("../../../deploy/prometheus/alerts.yml");
const RULE_TESTS: &str = include_str!("../../../deploy/prometheus/alerts.test.yml");
const RUNBOOK: &str = include_str!("../../../docs/runbook.md");

/// The word that follows each `marker`.
fn words_after<'a>(text: &'a str, marker: &str) -> BTreeSet<&'a str> {
    let is_end = |c: char| !c.is_ascii_alphanumeric() && c != '_';
    let rests = text.split(marker).skip(1);
    let words = rests.filter_map(|rest| rest.split(is_end).next());
    words.filter(|word| !word.is_empty()).collect()
}

#[test]
fn each_alert_links_to_its_own_heading_in_the_runbook() {
    for rule in RULES.split("- alert: ").skip(1) {
        let name = rule.lines().next().unwrap();
        let link = format!("docs/runbook.md#{}\n", name.to_lowercase());
        assert!(rule.contains(&link), "{name} has no link");
    }
    assert_eq!(
        words_after(RULES, "- alert: SeiBroker"),
        words_after(RUNBOOK, "\n## SeiBroker")
    );
}

#[test]
fn each_alert_has_a_unit_test() {
    let alerts = words_after(RULES, "- alert: ");
    assert!(!alerts.is_empty());
    assert_eq!(alerts, words_after(RULE_TESTS, "alertname: "));
}

#[tokio::test]
async fn the_rules_and_the_runbook_use_only_metrics_that_exist() {
    let scrape = Scrape::of_everything().await;
    for text in [RULES, RUNBOOK] {
        let used = words_after(text, "sei_broker_");
        assert!(!used.is_empty());
        assert_eq!(&used - &scrape.names(), BTreeSet::new());
    }
}

#[tokio::test]
async fn the_manual_lists_exactly_the_metrics_and_labels_that_are_served() {
    let prose = Page::reference("monitoring").prose();
    let rows = prose.lines().filter_map(|line| line.strip_prefix("| "));
    let listed = rows.flat_map(|row| spans(row.split('|').next().unwrap()));
    let listed = BTreeSet::from_iter(listed.map(String::from));
    assert_eq!(listed, Scrape::of_everything().await.families());
}
