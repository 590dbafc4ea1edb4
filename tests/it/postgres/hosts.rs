//! `DATABASE_URL` with several hosts, as Patroni's users write it.

use super::tools::*;

fn url(hosts: &[&Name], parameters: &str) -> String {
    let addresses = Vec::from_iter(hosts.iter().map(|host| host.address()));
    format!("{}?{parameters}", url_of(&addresses.join(",")))
}

#[tokio::test]
async fn a_first_host_that_is_down_hanging_or_a_standby_is_passed_over() {
    let primary = need!(Server::start().await);
    let standby = primary.standby();
    let last = Name::of(&primary.port);

    for (first, parameters) in [
        (Name::refusing(), ""),
        (Name::hanging(), ""),
        (Name::hanging(), "connect_timeout=2"),
        (Name::of(&standby.port), ""),
        (Name::of(&standby.port), "target_session_attrs=any"),
        (Name::of(&standby.port), "target_session_attrs=primary"),
        (Name::of(&standby.port), "target_session_attrs=read-write"),
    ] {
        let world = replicas_at(&url(&[&first, &last], parameters), 1);
        write(&world.start().await.admin).await.expect(201);
    }
}

#[tokio::test]
async fn hosts_and_ports_can_be_given_as_parameters() {
    let server = need!(Server::start().await);
    let down = Name::refusing();
    let ports = format!("{},{}", down.port(), server.port.get());
    let hosts = format!("host=127.0.0.1,127.0.0.1&port={ports}");
    let login = format!("user=broker&password={}", *PASSWORD);

    let url = format!("postgres:///broker?{login}&{hosts}");

    migrate(&url, &[]).await.unwrap();
}

/// As libpq takes it.
#[tokio::test]
async fn a_login_can_stand_before_hosts_that_are_given_as_parameters() {
    let server = need!(Server::start().await);
    let port = server.port.get();

    let url = format!("{}?host=127.0.0.1,127.0.0.1&port={port}", url_of(""));

    migrate(&url, &[]).await.unwrap();
}

#[tokio::test]
async fn when_no_host_will_do_the_start_gives_the_reason_for_each() {
    let primary = need!(Server::start().await);
    let standby = primary.standby();
    let hosts = [Name::refusing(), Name::of(&standby.port)];

    let refusal = refusal_to_start(&url(&hosts.each_ref(), "")).await;

    assert_says(&refusal, "refused");
    assert_says(&refusal, "standby");
}

#[tokio::test]
async fn a_target_that_cannot_be_the_primary_stops_the_start() {
    let server = need!(Server::start().await);
    let url = |target| format!("{}?target_session_attrs={target}", server.url());
    migrate(&url("primary"), &[]).await.unwrap();

    for target in ["standby", "prefer-standby", "read-only", "master"] {
        let refusal = refusal_to_start(&url(target)).await;
        assert_says(&refusal, "target_session_attrs");
    }
}

#[tokio::test]
async fn replicas_follow_a_failover_among_the_hosts_and_back() {
    let first = need!(Server::start().await);
    let second = first.standby();
    let hosts = [&first, &second].map(|server| Name::of(&server.port));
    let url = url(&hosts.each_ref(), "target_session_attrs=read-write");
    let scene = scene_at(&url, 2).await;

    under_reads(&scene, async {
        for (old, new) in [(&first, &second), (&second, &first)] {
            new.catch_up_with(old).await;
            old.stop();
            new.promote().await;
            old.resume_as_standby(Some(new));

            for replica in &scene.replicas {
                writes_resume(&scene.admin.on(replica)).await;
            }
        }
    })
    .await;

    assert!(first.count("tenants").await >= 5);
    rush(&scene).await;
}

#[tokio::test]
async fn replicas_leave_a_first_host_that_vanishes() {
    let first = need!(Server::start().await);
    let second = first.standby();
    let hosts = [&first, &second].map(|server| Name::of(&server.port));
    let scene = scene_at(&url(&hosts.each_ref(), ""), 1).await;
    second.catch_up_with(&first).await;

    under_reads(&scene, async {
        hosts[0].vanish();
        second.promote().await;
        writes_resume(&scene.admin).await;
    })
    .await;

    rush(&scene).await;
}

#[tokio::test]
async fn a_writable_primary_is_preferred_to_a_read_only_one_that_comes_first() {
    let first = need!(Server::start().await);
    migrate(&first.url(), &[]).await.unwrap();
    let second = first.standby();
    second.promote().await;
    first.set(READ_ONLY, "on").await;
    let hosts = [&first, &second].map(|server| Name::of(&server.port));

    for parameters in ["", "target_session_attrs=primary"] {
        let world = replicas_at(&url(&hosts.each_ref(), parameters), 1);
        write(&world.start().await.admin).await.expect(201);
    }

    assert_eq!(second.count("tenants").await, 2);
}

#[tokio::test]
async fn under_read_write_a_read_only_server_is_kept_but_not_taken_up() {
    let server = need!(Server::start().await);
    let url = format!("{}?target_session_attrs=read-write", server.url());
    let stage = Stage::at(&url, &[]).await;
    let admin = &stage.world.admin;

    server.set(READ_ONLY, "on").await;

    let is_read_only = |status: &Answer| status["writable"] == false;
    let status = status_when(admin, "the status says so", is_read_only).await;
    assert_eq!(status["postgres"]["up"], true);
    stage.caller.token(&stage.app).await;
    assert_says(&refusal_to_start(&url).await, "read-only");
    server.set(READ_ONLY, "off").await;
    writes_resume(admin).await;
}
