//! The flags keep up with the API, and a shell completes them.

use super::*;

async fn nobody(script: &str) -> String {
    Outcome::of(&mut shell(script)).await.exits(0).stdout
}

#[tokio::test]
async fn every_field_and_choice_of_the_api_has_its_flag() {
    let description = std::fs::read_to_string(in_repository("openapi/openapi.json")).unwrap();
    let schemas = &description.parse::<Value>().unwrap()["components"]["schemas"];

    for (command, schema) in [
        ("app create", "NewApp"),
        ("app update", "AppPatch"),
        ("app credentials", "Credentials"),
        ("caller create", "NewCaller"),
        ("caller grant", "Grant"),
        ("tenant create", "NewTenant"),
        ("tenant update", "TenantPatch"),
        ("operator create", "NewOperator"),
        ("operator update", "OperatorPatch"),
        ("issuer create", "NewIssuer"),
        ("issuer update", "IssuerPatch"),
        ("key update", "KeyTerms"),
    ] {
        let help = nobody(&format!("sei-token-broker {command} --help")).await;
        for (field, shape) in schemas[schema]["properties"].as_object().unwrap() {
            let flag = match field.as_str() {
                "name" | "app" => continue,
                "credentials" => "app-key-file".into(),
                "identities" => "identity".into(),
                "path_prefixes" => "path-prefix".into(),
                field => field.trim_end_matches('s').replace('_', "-"),
            };
            assert_says(&help, &format!("--{flag}"));

            let shape = shape["oneOf"]
                .as_array()
                .map_or(&[][..], |options| options)
                .iter()
                .chain([shape]);
            let named = shape.filter_map(|one| one["$ref"].as_str()?.rsplit('/').next());
            for choice in named
                .filter_map(|name| schemas[name]["enum"].as_array())
                .flatten()
            {
                assert_says(&help, choice.as_str().unwrap());
            }
        }
    }
}

#[tokio::test]
async fn bash_completes_verbs_flags_and_values() {
    for (line, completion) in [
        ("cal", "caller"),
        ("caller ung", "ungrant"),
        ("app create --token-u", "--token-url"),
        ("app create --environment test-", "test-mtls"),
    ] {
        let script = format!(
            r#"set +eu; eval "$(sei-token-broker completions bash)"
            COMP_WORDS=(sei-token-broker {line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            function=$(complete -p sei-token-broker | sed 's/.*-F \([^ ]*\).*/\1/')
            $function sei-token-broker "${{COMP_WORDS[COMP_CWORD]}}" "${{COMP_WORDS[COMP_CWORD - 1]}}"
            echo "${{COMPREPLY[@]}}""#
        );
        assert_eq!(nobody(&script).await.trim(), completion);
    }
    for other in ["zsh", "fish", "powershell", "elvish"] {
        assert_says(
            &nobody(&format!("sei-token-broker completions {other}")).await,
            "ungrant",
        );
    }
}
