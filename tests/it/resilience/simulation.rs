//! Mixes reads, renewals, credential changes and faults at random, and checks the promises after
//! every step. `SIMULATION_SEED` plays one other story.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::scene::*;
use crate::harness::*;

const SEEDS: [u64; 3] = [1, 2, 3];
const STEPS: usize = 60;
const REPLICAS: usize = 2;

#[derive(Clone, Copy, Debug)]
enum Step {
    Pass(u64),
    Report(usize),
    ChangePasswordAtSei,
    StorePassword,
    Revoke,
    Restart(usize),
    EmptyRedis,
    Fail(Part),
    Recover,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Part {
    Redis,
    Postgres,
    Sei,
}

struct Simulation {
    scene: Scene,
    down: Option<Part>,
    /// The password at SEI, while the broker has an older one.
    unknown_password: Option<String>,
    /// The wrong passwords that SEI had seen when the broker last got the right one.
    forgiven: u64,
    served: BTreeSet<String>,
}

impl Step {
    fn random(random: &mut impl RngExt) -> Self {
        let replica = random.random_range(0..REPLICAS);
        match random.random_range(0..20) {
            0..6 => Self::Pass(*[20, 300, 700, 1500, 1750, 4000].choose(random).unwrap()),
            6..8 => Self::Report(replica),
            8 => Self::ChangePasswordAtSei,
            9..11 => Self::StorePassword,
            11 => Self::Revoke,
            12 => Self::Restart(replica),
            13 => Self::EmptyRedis,
            14 => Self::Fail(Part::Redis),
            15 => Self::Fail(Part::Postgres),
            16 => Self::Fail(Part::Sei),
            _ => Self::Recover,
        }
    }
}

impl Simulation {
    async fn play(seed: u64) {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut simulation = Self {
            scene: Scene::start(REPLICAS).await,
            down: None,
            unknown_password: None,
            forgiven: 0,
            served: BTreeSet::new(),
        };
        simulation.check_promises().await;
        let story = (0..STEPS).map(|_| Step::random(&mut random));
        for step in story.chain([Step::Recover, Step::StorePassword, Step::Revoke]) {
            println!("seed {seed}: {step:?}");
            let before = simulation.scene.app.counters().mints;
            simulation.take(step).await;
            simulation.check_promises().await;
            let minters = match simulation.down {
                Some(Part::Redis) => REPLICAS as u64,
                _ => 1,
            };
            let mints = simulation.scene.app.counters().mints - before;
            assert!(mints <= minters, "seed {seed}: {mints} mints for {step:?}");
        }
    }

    /// A step that needs a part which is down does nothing, as does a second failure.
    async fn take(&mut self, step: Step) {
        let scene = &self.scene;
        let (has_postgres, has_sei) = (
            self.down != Some(Part::Postgres),
            self.down != Some(Part::Sei),
        );
        match step {
            Step::Pass(time) => scene.pass(seconds(time)).await,
            Step::Report(replica) => {
                let caller = scene.on(replica);
                if let Some(token) = caller.read(&scene.app).await["access_token"].as_str() {
                    let answer = caller.renew(&scene.app, token).await;
                    assert!(matches!(answer.status, 200 | 429) || !self.can_mint());
                    assert_ne!(answer["access_token"], token);
                }
            }
            Step::ChangePasswordAtSei => self.unknown_password = Some(scene.app.change_password()),
            Step::StorePassword if has_postgres && has_sei => {
                if let Some(password) = self.unknown_password.take() {
                    let fields = json!({ "password": password });
                    scene.replace_credentials(fields).await;
                    scene.catch_up().await;
                    self.forgiven = scene.app.counters().wrong_passwords;
                }
            }
            Step::Revoke if has_postgres && has_sei => {
                scene.act("revoke").await.expect(200);
                eventually("all tokens served so far are dead", async || {
                    !self.served.iter().any(|token| scene.sei.is_alive(token))
                })
                .await;
                scene.catch_up().await;
            }
            Step::Restart(replica) if has_postgres => scene.replica(replica).restart().await,
            Step::EmptyRedis if self.down.is_none() => scene.empty_redis().await,
            Step::Fail(part) if self.down.is_none() => {
                self.down = Some(part);
                match part {
                    Part::Redis => scene.replicas.iter().for_each(|one| one.redis.cut()),
                    Part::Postgres => scene.replicas.iter().for_each(|one| one.postgres.cut()),
                    Part::Sei => take_sei_down(scene),
                }
            }
            Step::Recover => self.recover().await,
            _ => {}
        }
    }

    async fn recover(&mut self) {
        let scene = &self.scene;
        match self.down.take() {
            Some(Part::Redis) => scene.replicas.iter().for_each(|one| one.redis.restore()),
            Some(Part::Postgres) => scene.replicas.iter().for_each(|one| one.postgres.restore()),
            Some(Part::Sei) => {
                scene.sei.clear_faults();
                eventually("the back-off is over", async || {
                    scene.pass(seconds(30)).await;
                    scene.state().await != "failing" || scene.checked_read(0).await.status != 503
                })
                .await;
            }
            None => return,
        }
        tokio::join!(scene.catch_up(), scene.redis_is_followed());
        let stored = "SELECT coalesce(max((setback -> 'rejections')::bigint), 0) FROM app_health";
        eventually("Postgres knows of every rejection", async || {
            scene.count(stored).await.unsigned_abs() == self.wrong_passwords()
        })
        .await;
    }

    fn wrong_passwords(&self) -> u64 {
        self.scene.app.counters().wrong_passwords - self.forgiven
    }

    fn can_mint(&self) -> bool {
        self.down != Some(Part::Sei) && self.unknown_password.is_none()
    }

    /// Reads until any renewal that is due has happened, so that each step starts at rest.
    async fn check_promises(&mut self) {
        let (scene, can_mint) = (&self.scene, self.can_mint());
        let served = &mut self.served;
        eventually("no renewal is due", async || {
            let reads = (0..2 * REPLICAS).map(|index| scene.checked_read(index % REPLICAS));
            let mut least_left = u64::MAX;
            for answer in join_all(reads).await {
                assert!(!answer.text().contains(&scene.app.credentials.app_secret));
                match answer.status {
                    200 => {
                        least_left = least_left.min(answer.number("expires_in"));
                        served.insert(answer.string("access_token"));
                    }
                    502 | 503 if !can_mint => {}
                    _ => panic!("a read failed: {answer:?}"),
                }
            }
            // Renewal falls due with 9 to 6 minutes left, so time is moved past that stretch.
            if can_mint && (360..=600).contains(&least_left) {
                scene.pass(minutes(1)).await;
            }
            !can_mint || least_left > 600
        })
        .await;
        assert!(self.wrong_passwords() <= 2, "the account could be locked");
    }
}

#[tokio::test]
async fn the_promises_hold_through_a_random_mix_of_reads_changes_and_faults() {
    match std::env::var("SIMULATION_SEED") {
        Ok(seed) => Simulation::play(seed.parse().unwrap()).await,
        Err(_) => drop(join_all(SEEDS.map(Simulation::play)).await),
    }
}
