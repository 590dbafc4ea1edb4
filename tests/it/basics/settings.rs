//! Settings, and what start-up says when they are wrong.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use super::*;

const OTHER_MASTER_KEY: &str = "YW5vdGhlciBtYXN0ZXIga2V5IG9mIHRoZSB0ZXN0cyE=";
const SECRETS: [&str; 4] = [
    "DATABASE_URL",
    "REDIS_URL",
    "BROKER_MASTER_KEYS",
    "BROKER_ADMIN_KEY",
];

#[tokio::test]
async fn a_wrong_setting_stops_start_up_with_its_name_and_without_its_secret() {
    let world = World::builder().replicas(0).start().await;
    let occupant = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = occupant.local_addr().unwrap().to_string();
    let not_pem = world.file("not.pem", "hush");
    let (ca, database) = (
        world.file("ca.pem", fixture("ca.pem")),
        world.database_url(),
    );
    let mut wrong_password: url::Url = database.parse().unwrap();
    wrong_password.set_password(Some("hush")).unwrap();

    for (variable, value) in [
        ("DATABASE_URL", ""),
        ("DATABASE_URL", "hush"),
        ("DATABASE_URL", wrong_password.as_str()),
        ("DATABASE_URL", &format!("{database}?sslmode=hush")),
        ("DATABASE_URL", &format!("{database}?ssl_mode=require")),
        ("DATABASE_URL", &format!("{database}?sslpassword=hush")),
        ("DATABASE_URL_FILE", &not_pem),
        ("REDIS_URL", ""),
        ("REDIS_URL", "hush"),
        ("BROKER_MASTER_KEYS", ""),
        ("BROKER_MASTER_KEYS", ","),
        ("BROKER_MASTER_KEYS", &format!("{MASTER_KEY},hush")),
        ("BROKER_ADMIN_KEY", "hush"),
        ("BROKER_LISTEN", "8080"),
        ("BROKER_LISTEN", &taken),
        ("BROKER_LOG", "loud"),
        ("BROKER_LOG", ""),
        ("BROKER_WORKERS", "0"),
        ("BROKER_ALLOWED_UPSTREAMS", ""),
        ("BROKER_ALLOWED_UPSTREAMS", "http://sei.invalid"),
        ("BROKER_ALLOWED_UPSTREAMS", &world.sei.token_url()),
        ("BROKER_UPSTREAM_CA_FILE", &format!("{not_pem}.missing")),
        ("BROKER_UPSTREAM_CA_FILE", &not_pem),
        (
            "BROKER_UPSTREAM_CA_FILE",
            &world.file(
                "damaged.pem",
                pem::encode(&pem::Pem::new("CERTIFICATE", "junk")),
            ),
        ),
        ("BROKER_UPSTREAM_TIMEOUT", "10"),
        ("BROKER_UPSTREAM_TIMEOUT", "0s"),
        ("BROKER_REJECTION_PAUSES", "15m,sometimes"),
        ("BROKER_MAX_STALE", "1000years"),
        ("BROKER_REDIS_CA_FILE", &ca),
        ("BROKER_TLS_CERT_FILE", &ca),
        ("HTTPS_PROXY", &format!("socks5://me:hush@{taken}")),
    ] {
        let complaint = complaint_of(world.command(&["serve"]).env(variable, value)).await;
        assert_says(&complaint, variable);
        assert!(!complaint.contains("hush"), "{complaint}");
    }
}

#[tokio::test]
async fn each_secret_can_come_from_a_file_and_none_from_a_flag() {
    let world = World::builder().replicas(0).start().await;
    let values = [
        world.database_url(),
        world.redis_url(),
        MASTER_KEY,
        ADMIN_KEY,
    ];
    let mut command = world.command(&["serve"]);

    for (variable, value) in SECRETS.into_iter().zip(values) {
        let file_variable = format!("{variable}_FILE");
        for unreadable in [value, &world.file("empty", "\n")] {
            let mut command = world.command(&["serve"]);
            let complaint =
                complaint_of(command.env_remove(variable).env(&file_variable, unreadable)).await;
            assert!(
                complaint.contains(&file_variable) && !complaint.contains(value),
                "{complaint}"
            );
        }
        let flag = variable
            .trim_start_matches("BROKER_")
            .replace('_', "-")
            .to_lowercase();
        let complaint = complaint_of(&mut world.command(&["serve", &format!("--{flag}=x")])).await;
        assert_says(&complaint, "unexpected argument");

        let file = world.file(variable, format!("{value}\r\n"));
        command.env_remove(variable).env(file_variable, file);
    }

    let mut binary = Binary::spawn(&mut command);
    let admin = world.admin.at(&binary.url().await);
    admin
        .post("/admin/tenants", json!({"name": "acme"}))
        .await
        .expect(201);
}

#[tokio::test]
async fn a_malformed_password_file_stays_out_of_the_log() {
    let world = World::builder().replicas(0).start().await;
    let mut url: url::Url = world.database_url().parse().unwrap();
    url.set_password(None).unwrap();
    let file = world.file("pgpass", "hush\n*:*:broker:hush\n*:*:*:hush\n");
    let mut command = world.command(&["migrate"]);
    command.envs([("DATABASE_URL", url.as_str()), ("PGPASSFILE", &file)]);

    fs::set_permissions(&file, Permissions::from_mode(0o644)).unwrap();
    assert_says(&complaint_of(&mut command).await, "Permissions");

    fs::set_permissions(&file, Permissions::from_mode(0o600)).unwrap();
    let complaint = complaint_of(&mut command).await;
    assert_says(&complaint, "DATABASE_URL");
    assert!(!complaint.contains("hush"), "{complaint}");
}

#[tokio::test]
async fn master_keys_that_cannot_open_the_stored_data_stop_start_up() {
    let world = World::start().await;
    let (app, caller) = world.app_and_caller().await;

    let mut command = world.command(&["serve"]);
    let complaint = complaint_of(command.env("BROKER_MASTER_KEYS", OTHER_MASTER_KEY)).await;
    assert_says(&complaint, "BROKER_MASTER_KEYS cannot open the stored data");

    let both = format!("{OTHER_MASTER_KEY}, {MASTER_KEY}");
    world
        .replica(0)
        .set("BROKER_MASTER_KEYS", &both)
        .restart()
        .await;
    caller.token(&app).await;
}

#[tokio::test]
async fn a_certificate_and_its_key_turn_on_https() {
    let world = World::builder().replicas(0).start().await;
    let server = world.file("server.pem", fixture("server.pem"));
    let mut command = world.command(&["serve", "--tls-cert-file", &server]);

    command.env(
        "BROKER_TLS_KEY_FILE",
        world.file("other.pem", fixture("ca-key.pem")),
    );
    assert_says(
        &complaint_of(&mut command).await,
        "BROKER_TLS_KEY_FILE does not go with",
    );

    let mut binary = Binary::spawn(command.env("BROKER_TLS_KEY_FILE", &server));
    let url = binary.url().await;
    assert!(url.starts_with("https://"));
    let client = Client::with_tls(&url, &fixture("ca.pem"), None);
    client.get("/readyz").await.expect(200);
}
