//! How the two pages are served. `tests/browser` tests what they do.

use super::*;

#[tokio::test]
async fn the_status_page_and_every_file_that_it_names_come_with_a_strict_policy() {
    let world = World::start().await;
    let mut files = Vec::from(["", "callback.html", "swagger.js"].map(String::from));
    let mut next = 0;
    while let Some(name) = files.get(next) {
        let file = world.anonymous.get(&format!("/status/{name}")).await;
        let file = file.expect(200);
        let policy = file.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none';"), "{policy}");
        assert!(!policy.contains("unsafe"), "{policy}");
        assert_eq!(file.header("x-content-type-options"), Some("nosniff"));

        for quoted in file.text().split('"') {
            let name = quoted.trim_start_matches("./").to_owned();
            let is_file = [".js", ".css", ".svg"].map(|end| name.ends_with(end));
            if is_file.contains(&true) && !files.contains(&name) {
                files.push(name);
            }
        }
        next += 1;
    }
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/api/monitor/page");
    assert_eq!(files.len(), std::fs::read_dir(folder).unwrap().count());
}

#[tokio::test]
async fn the_short_addresses_lead_to_the_pages_and_other_files_are_not_found() {
    let world = World::start().await;
    for (from, to) in [("/status", "status/"), ("/docs", "docs/"), ("/", "docs/")] {
        let answer = world.anonymous.get(from).await.expect(307);
        assert_eq!(answer.header("location"), Some(to));
    }
    for path in ["/status/other.js", "/status/..%2Fpage.rs", "/docs/other.js"] {
        world.anonymous.get(path).await.problem(404, "not_found");
    }
}

#[tokio::test]
async fn the_api_description_begins_with_the_status() {
    let world = World::start().await;
    let document = world.anonymous.get("/openapi.json").await;
    assert_eq!(document["tags"][0]["name"], "Monitoring");

    let text = document.text();
    let mut before_first = text.split(r#""tags":["Monitoring"]"#);
    let before_first = before_first.next().unwrap();
    assert!(before_first.ends_with(r#""/admin/status":{"get":{"#));
}
