//! Links within the manual, and into it from the rest of the repository.

use super::*;

/// Where a page may be named, as by a comment, a message or an alert's `runbook_url`.
const LINKING: [&str; 9] = [
    "Dockerfile",
    "benches",
    "deploy",
    "docker-compose.yml",
    "migrations",
    "openapi",
    "scripts",
    "src",
    "tests",
];

fn targets(page: &Page) -> Vec<String> {
    let prose = page.prose();
    let links = prose.split("](").skip(1);
    links
        .map(|rest| rest.split(')').next().unwrap().to_owned())
        .filter(|target| !target.contains("://"))
        .collect()
}

/// As GitHub makes it.
fn anchor_of(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().replace(' ', "-");
    let is_kept = |c: &char| c.is_alphanumeric() || "-_".contains(*c);
    words.to_lowercase().chars().filter(is_kept).collect()
}

fn resolves(target: &str, from: &Path) -> bool {
    let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
    let path = match file {
        "" => from.to_owned(),
        file => from.with_file_name(file),
    };
    if anchor.is_empty() || !path.exists() {
        return path.exists();
    }
    let prose = Page::at(path).prose();
    let mut headings = prose.lines().filter(|line| line.starts_with('#'));
    headings.any(|heading| anchor_of(heading) == anchor)
}

#[test]
fn every_link_in_the_manual_resolves() {
    for page in Page::all() {
        for target in targets(&page) {
            assert!(resolves(&target, &page.path), "{:?}: {target}", page.path);
        }
    }
}

#[test]
fn the_readme_links_to_every_page() {
    let readme = Page::at("README.md");
    let linked = targets(&readme);
    for page in Page::all().iter().filter(|page| page.path != readme.path) {
        let is_linked = linked.iter().any(|target| page.path.ends_with(target));
        assert!(is_linked, "{:?}", page.path);
    }
}

#[test]
fn every_page_that_another_file_names_is_there() {
    let is_in_path = |c: char| c.is_ascii_alphanumeric() || "/-_.#".contains(c);
    let (readme, mut found) = (in_repository("README.md"), 0);
    for file in LINKING
        .map(in_repository)
        .iter()
        .flat_map(|path| files_under(path))
    {
        let bytes = fs::read(&file).unwrap();
        for word in String::from_utf8_lossy(&bytes).split(|c| !is_in_path(c)) {
            let target = word.find("docs/").map(|start| &word[start..]);
            if let Some(target) = target.filter(|target| target.contains(".md")) {
                let target = target.trim_end_matches('.');
                assert!(resolves(target, &readme), "{file:?}: {target}");
                found += 1;
            }
        }
    }
    assert!(found > 0);
}

#[test]
fn a_missing_file_or_heading_does_not_resolve() {
    let readme = in_repository("README.md");
    assert!(resolves("#what-it-promises", &readme));
    assert!(!resolves("#what-it-promised", &readme));
    assert!(!resolves("READ.md", &readme));
}
