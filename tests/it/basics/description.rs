//! The OpenAPI document and Swagger UI.

use super::*;

#[tokio::test]
async fn the_committed_description_has_not_drifted_from_the_code() {
    let generated = output_of(&mut Binary::command(&["openapi"])).await;
    let committed = std::fs::read_to_string(in_repository("openapi/openapi.json")).unwrap();

    assert!(
        generated.lines().eq(committed.lines()),
        "openapi/openapi.json is out of date; run `cargo run -- openapi > openapi/openapi.json`"
    );
}

#[tokio::test]
async fn the_served_description_is_the_printed_one_and_is_complete() {
    let world = World::start().await;
    let served = world.anonymous.get("/openapi.json").await.expect(200);
    let printed = output_of(&mut Binary::command(&["openapi"])).await;
    assert!(served.body == printed.parse::<Value>().unwrap());

    let text = served.text();
    let references: Vec<_> = text.split(r##""$ref":"#"##).skip(1).collect();
    assert!(!references.is_empty());
    for reference in references {
        let pointer = reference.split('"').next().unwrap();
        assert!(
            served.body.pointer(pointer).is_some(),
            "{pointer} is not defined"
        );
    }

    let read = &served["paths"]["/tokens/{app}"]["get"];
    for status in ["200", "400", "401", "403", "404", "500", "502", "503"] {
        assert!(
            read["responses"][status].is_object(),
            "{status} is not described"
        );
    }
    let security = read.get("security").unwrap_or(&served["security"]);
    let scheme = security[0].as_object().unwrap().keys().next().unwrap();
    assert_eq!(
        served["components"]["securitySchemes"][scheme]["scheme"],
        "bearer"
    );
}

#[tokio::test]
async fn swagger_ui_and_every_file_that_it_loads_come_from_the_broker() {
    let world = World::start().await;
    let get = async |file: &str| world.anonymous.get(&format!("/docs/{file}")).await;

    let page = get("").await.expect(200).text();
    let files: Vec<_> = ["src=\"", "href=\""]
        .iter()
        .flat_map(|attribute| page.split(attribute).skip(1))
        .map(|rest| rest.split('"').next().unwrap())
        .collect();
    assert!(
        files
            .iter()
            .any(|file| file.ends_with("swagger-ui-bundle.js")),
        "{page}"
    );
    for file in files {
        assert!(!file.contains("//"), "{file} is on another host");
        assert!(!get(file).await.expect(200).bytes.is_empty());
    }
    assert_says(
        &get("swagger-initializer.js").await.text(),
        "../openapi.json",
    );
    get("missing.js").await.problem(404, "not_found");
    for path in ["/", "/docs"] {
        let redirect = world.anonymous.get(path).await.expect(307);
        assert_eq!(redirect.header("location"), Some("docs/"));
    }
}
