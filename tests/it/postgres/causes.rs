//! The log says why Postgres cannot be reached: each change of cause once, and no repeat.

use super::tools::*;

const WRONG_PASSWORD: &str = "password authentication failed";
const REFUSED: &str = "refused";

async fn set_password(server: &Server, password: &str) {
    let verifier = cheap_verifier(password);
    let sql = format!("ALTER ROLE broker PASSWORD '{verifier}'");
    server.execute(&sql).await;
}

#[tokio::test]
async fn a_changed_password_is_named_in_the_log_and_callers_go_on() {
    let server = need!(Server::start().await);
    let stage = Stage::at(&server.url(), &[]).await;

    set_password(&server, "another").await;
    server.end_sessions().await;

    stage.blames(WRONG_PASSWORD).await;
    stage.caller.token(&stage.app).await;
    let answer = write(&stage.world.admin).await;
    answer.problem(503, "store_unavailable");
    set_password(&server, &PASSWORD).await;
    writes_resume(&stage.world.admin).await;
    stage.logs("Postgres is back").await;
    assert!(!stage.binary.logs().contains(&*PASSWORD));
}

#[tokio::test]
async fn each_change_of_cause_is_logged_once() {
    let server = need!(Server::start().await);
    let name = Name::of(&server.port);
    let stage = Stage::at(&name.url(), &[]).await;
    name.refuse().await;
    set_password(&server, "another").await;
    server.end_sessions().await;
    stage.blames(REFUSED).await;

    for _ in 0..2 {
        name.move_to(&server.port);
        stage.blames(WRONG_PASSWORD).await;
        name.is_dialled(3).await;
        name.refuse().await;
        stage.blames(REFUSED).await;
    }

    let causes = stage.causes();
    let expected = [REFUSED, WRONG_PASSWORD, REFUSED, WRONG_PASSWORD, REFUSED];
    assert_eq!(causes.len(), expected.len(), "{causes:#?}");
    for (cause, expected) in causes.iter().zip(expected) {
        assert_says(cause, expected);
    }
}
