//! A replica that wakes up after losing its lease cannot undo what happened while it slept.

use rustix::process::Signal;
use tokio::task::JoinHandle;

use super::scene::*;
use crate::harness::*;

/// The real executable, which unlike a [`Replica`] can be stopped by a signal.
struct Process {
    binary: Binary,
    postgres: Relay,
    redis: Relay,
    caller: Client,
}

impl Process {
    async fn start(scene: &Scene) -> Self {
        let relay = |url: &str| Relay::to(&url.parse().unwrap());
        let (postgres, redis) = (relay(scene.database_url()), relay(scene.redis_url()));
        let stores = [("DATABASE_URL", postgres.url()), ("REDIS_URL", redis.url())];
        let mut binary = Binary::spawn(scene.command(&["serve"]).envs(stores));
        let caller = scene.caller.at(&binary.url().await);
        Self {
            binary,
            postgres,
            redis,
            caller,
        }
    }

    /// Lets it poll its stores a few times, and so act on whatever is overdue.
    async fn runs_for_a_while(&self) {
        let sent = || self.postgres.bytes_sent() + self.redis.bytes_sent();
        for _ in 0..4 {
            let before = sent();
            eventually("the replica polls", async || sent() > before).await;
        }
    }
}

#[derive(Clone, Copy)]
enum Down {
    Nothing,
    Redis,
    Postgres,
}

/// The scene's own replica serves only the admin.
struct Race {
    sleeper: Process,
    heir: Process,
    scene: Scene,
}

impl Race {
    async fn start(down: Down) -> Self {
        let scene = Scene::start(1).await;
        let (sleeper, heir) = tokio::join!(Process::start(&scene), Process::start(&scene));
        for process in [&sleeper, &heir] {
            match down {
                Down::Nothing => {}
                Down::Redis => process.redis.cut(),
                Down::Postgres => process.postgres.cut(),
            }
        }
        Self {
            sleeper,
            heir,
            scene,
        }
    }

    /// Stops the sleeper while SEI holds its mint, and returns the read that is waiting for it.
    async fn fall_asleep(&self) -> JoinHandle<Answer> {
        self.scene.sei.inject(Rule::token(Fault::Hold).times(1));
        let read = self.sleeper.caller.request("GET", "/tokens/investors");
        let read = tokio::spawn(read.answer());
        self.scene.a_mint_is_held().await;
        self.sleeper.binary.signal(Signal::STOP);
        read
    }

    /// The lease is free again by now, so the sleeper gets the chance to mistake it for its own.
    async fn wake(&self, read: JoinHandle<Answer>) -> Answer {
        self.sleeper.binary.signal(Signal::CONT);
        self.sleeper.runs_for_a_while().await;
        self.scene.sei.release();
        read.await.unwrap()
    }

    /// The sleeper comes second, so that what it has kept back is the last to be written.
    async fn restore_stores(&self) {
        for process in [&self.heir, &self.sleeper] {
            process.postgres.restore();
            process.redis.restore();
            let admin = process.caller.with_key(ADMIN_KEY);
            eventually("the replica has both stores", async || {
                let status = admin.get("/admin/status").await;
                status["postgres"]["up"] == true && status["redis"]["up"] == true
            })
            .await;
            process.runs_for_a_while().await;
        }
    }

    /// A read on the sleeper, on the heir, and on a replica that has just started.
    async fn read_everywhere(&self) -> [Answer; 3] {
        let (newcomer, app) = (Process::start(&self.scene).await, &self.scene.app);
        [
            self.sleeper.caller.read(app).await,
            self.heir.caller.read(app).await,
            newcomer.caller.read(app).await,
        ]
    }

    async fn all_serve(&self, token: &str) {
        let served = self.read_everywhere().await;
        let served = served.map(|answer| answer.expect(200).string("access_token"));
        assert_eq!(served, [token; 3], "the sleeper, the heir and a newcomer");
    }

    async fn every_token_is_recorded(&self) {
        eventually("every token is recorded", async || {
            let recorded = self.scene.count("SELECT count(*) FROM mints").await;
            recorded.unsigned_abs() == self.scene.app.counters().mints
        })
        .await;
    }

    async fn revoke(&self) {
        self.every_token_is_recorded().await;
        self.scene.act("revoke").await.expect(200);
        assert_eq!(self.scene.app.live_tokens(), [""; 0]);
        tokio::join!(
            self.sleeper.runs_for_a_while(),
            self.heir.runs_for_a_while()
        );
    }
}

async fn a_late_token_yields(down: Down) {
    let race = Race::start(down).await;
    let read = race.fall_asleep().await;
    let newer = race.heir.caller.token(&race.scene.app).await;

    let answer = race.wake(read).await.expect(200);

    assert!(race.scene.sei.is_alive(&answer.string("access_token")));
    if matches!(down, Down::Postgres) {
        race.all_serve(&newer).await;
    }
    race.restore_stores().await;
    race.all_serve(&newer).await;
    race.revoke().await;
}

#[tokio::test]
async fn a_late_token_does_not_replace_a_newer_one_and_can_be_killed() {
    a_late_token_yields(Down::Nothing).await;
}

#[tokio::test]
async fn a_late_token_does_not_replace_a_newer_one_while_postgres_is_down() {
    a_late_token_yields(Down::Postgres).await;
}

#[tokio::test]
async fn a_token_that_arrives_during_the_sleep_does_not_replace_a_newer_one() {
    let race = Race::start(Down::Nothing).await;
    let read = race.fall_asleep().await;
    let newer = race.heir.caller.token(&race.scene.app).await;
    race.scene.sei.release();

    race.wake(read).await.expect(200);

    race.every_token_is_recorded().await;
    race.all_serve(&newer).await;
    race.revoke().await;
}

/// Without Redis the sleeper cannot learn the heir's token, so it may mint a third.
#[tokio::test]
async fn a_late_token_from_an_outage_of_redis_is_not_the_one_shared_afterwards() {
    let race = Race::start(Down::Redis).await;
    let app = &race.scene.app;
    let read = race.fall_asleep().await;
    let late = app.live_tokens().remove(0);
    race.heir.caller.token(app).await;

    race.wake(read).await.expect(200);
    race.restore_stores().await;

    let shared = eventually_some("both replicas serve one token", async || {
        let token = race.sleeper.caller.token(app).await;
        (token == race.heir.caller.token(app).await).then_some(token)
    })
    .await;
    assert_ne!(shared, late);
    race.all_serve(&shared).await;
    race.revoke().await;
}

async fn a_late_rejection_pauses_nothing(down: Down) {
    let race = Race::start(down).await;
    let rejection = Rule::token(Fault::Refuse(Refusal::WrongCredentials));
    race.scene.sei.inject(rejection.times(1));
    let read = race.fall_asleep().await;
    race.heir.caller.token(&race.scene.app).await;

    race.wake(read).await;
    race.restore_stores().await;

    race.every_token_is_recorded().await;
    assert_eq!(race.scene.state().await, "ready");
    // A live token is served through a pause, and would hide one.
    race.revoke().await;
    for answer in race.read_everywhere().await {
        answer.expect(200);
    }
}

#[tokio::test]
async fn a_late_rejection_does_not_pause_after_a_newer_success() {
    a_late_rejection_pauses_nothing(Down::Nothing).await;
}

#[tokio::test]
async fn a_late_rejection_does_not_pause_while_redis_is_down() {
    a_late_rejection_pauses_nothing(Down::Redis).await;
}

#[tokio::test]
async fn a_late_rejection_does_not_pause_while_postgres_is_down() {
    a_late_rejection_pauses_nothing(Down::Postgres).await;
}

async fn a_late_success_ends_no_pause(down: Down) {
    let race = Race::start(down).await;
    let app = &race.scene.app;
    let read = race.fall_asleep().await;
    app.change_password();
    race.heir
        .caller
        .read(app)
        .await
        .problem(502, "upstream_rejected");

    race.wake(read).await;
    race.restore_stores().await;

    race.every_token_is_recorded().await;
    assert_eq!(race.scene.state().await, "paused");
    race.revoke().await;
    for answer in race.read_everywhere().await {
        answer.problem(502, "upstream_rejected");
    }
    assert_eq!(app.counters().wrong_passwords, 1);
}

#[tokio::test]
async fn a_late_success_does_not_end_a_newer_pause() {
    a_late_success_ends_no_pause(Down::Nothing).await;
}

#[tokio::test]
async fn a_late_success_does_not_end_a_pause_while_redis_is_down() {
    a_late_success_ends_no_pause(Down::Redis).await;
}

#[tokio::test]
async fn a_late_success_does_not_end_a_pause_while_postgres_is_down() {
    a_late_success_ends_no_pause(Down::Postgres).await;
}
