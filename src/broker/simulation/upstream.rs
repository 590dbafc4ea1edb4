//! Carries requests to the gateway and its answers back, and has the oracle judge each.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::time::sleep;
use url::Url;

use super::faults::{Kind, Part};
use super::gateway::{Issued, Request, Verdict, number_of};
use super::oracle;
use super::process::Pid;
use super::world::{UPSTREAM_TIMEOUT, World};
use crate::broker::store::Upstream;
use crate::secret::Secret;
use crate::sei::{Cause, Credentials, Endpoint, Failure, Minted, RefreshToken, TokenKind};

pub const APP_SECRET: &str = "the-app-secret";

tokio::task_local! {
    /// Set while an admin's request runs, to tell a trial from a read's mint.
    pub static BY_ADMIN: ();
}

pub struct SimulatedUpstream {
    pub world: Arc<World>,
    pub pid: Pid,
}

impl SimulatedUpstream {
    /// Carries a request to `act` and its answer back, through whatever is wrong on the way.
    async fn carry<T>(&self, act: impl FnOnce(bool) -> T) -> Result<T, Failure> {
        let world = &self.world;
        let fault = world
            .faults
            .lock()
            .met_by(self.pid, Part::Upstream, world.now())
            .map(|(kind, _)| kind);
        sleep(world.millis(1..30)).await;
        if fault == Some(Kind::Down) {
            return Err(Failure::of(Cause::ServerError));
        }
        let answer = act(fault == Some(Kind::Lossy) && world.one_in(3));
        let (takes, cause) = match fault {
            Some(Kind::Hung) => (UPSTREAM_TIMEOUT, Some(Cause::Timeout)),
            Some(Kind::Lossy) if world.one_in(3) => {
                (world.millis(1..150), Some(Cause::ConnectionLost))
            }
            Some(Kind::Slow) => (world.millis(500..4500), None),
            _ => (world.millis(1..150), None),
        };
        sleep(takes).await;
        cause.map_or(Ok(answer), |cause| Err(Failure::of(cause)))
    }
}

#[async_trait]
impl Upstream for SimulatedUpstream {
    fn allows(&self, _: &Url) -> bool {
        true
    }

    async fn mint(
        &self,
        endpoint: &Endpoint,
        credentials: &Credentials,
        refresh_token: Option<&Secret>,
    ) -> Result<Minted, Failure> {
        let Self { world, pid } = self;
        let account = credentials
            .account
            .as_ref()
            .filter(|_| refresh_token.is_none());
        let request = Request {
            pid: *pid,
            by_admin: BY_ADMIN.try_with(|()| ()).is_ok(),
            app_key: credentials.app_key.expose().into(),
            generation: endpoint.scope.clone().unwrap(),
            password: account.map(|account| account.password.expose().into()),
            sent: world.now(),
            answered: None,
            is_over: false,
            verdict: None,
        };
        let number = world.gateway.lock().requests.len();
        let with = refresh_token
            .or(account.map(|account| &account.password))
            .unwrap()
            .expose();
        world.tell(format!(
            "{pid} sends #{number} for {} with {with}",
            request.app_key
        ));
        world.report(oracle::check_request(world, &request));
        world.gateway.lock().requests.push(request);

        let judge = |is_spiteful: bool| {
            let mut gateway = world.gateway.lock();
            let family = match refresh_token {
                _ if is_spiteful || credentials.app_secret.expose() != APP_SECRET => {
                    Err(Verdict::Refused)
                }
                Some(token) => gateway.redeem(number_of(token)).inspect_err(|_| {
                    let spent = token.expose();
                    world.report(Err(format!(
                        "promise 2: {spent} was spent twice, which ends its family"
                    )));
                }),
                None => gateway.sign_in(number),
            };
            let verdict = family.map_or_else(
                |refusal| refusal,
                |family| {
                    Verdict::Issued(Issued {
                        at: world.now(),
                        family,
                        is_refreshed: false,
                        is_revoked: false,
                        is_ended_by_reuse: false,
                    })
                },
            );
            gateway.requests[number].verdict = Some(verdict);
            verdict
        };
        let answer = self.carry(judge).await;
        {
            let request = &mut world.gateway.lock().requests[number];
            (request.is_over, request.answered) = (true, answer.is_ok().then(|| world.now()));
        }
        world.tell(match &answer {
            Ok(Verdict::Issued(_)) => format!("{pid} gets t{number}"),
            Ok(refusal) => format!("{pid} gets {refusal:?} for #{number}"),
            Err(failure) => format!("{pid} gets {:?} for #{number}", failure.cause),
        });
        let tracking_id = Some(number.to_string());
        match answer {
            Ok(Verdict::Issued(_)) => Ok(Minted {
                access_token: Secret::new(format!("t{number}")),
                expires_in: Some(Duration::from_secs(3600)),
                refresh: Some(RefreshToken {
                    token: Secret::new(format!("r{number}")),
                    expires_in: None,
                }),
                scope: String::new(),
                api_products: Vec::new(),
                tracking_id,
            }),
            Ok(_) => {
                world.report(oracle::check_refusals(world, number));
                Err(Failure {
                    tracking_id,
                    ..Failure::of(Cause::CredentialsRejected)
                })
            }
            Err(failure) => Err(Failure {
                tracking_id,
                ..failure
            }),
        }
    }

    async fn revoke(
        &self,
        _: &Endpoint,
        _: &Credentials,
        token: &Secret,
        kind: TokenKind,
    ) -> Result<Option<String>, Failure> {
        // As at SEI, there is no way to revoke a refresh token.
        if kind == TokenKind::Access {
            let revoke = |_| {
                self.world
                    .tell(format!("{} revokes {}", self.pid, token.expose()));
                let mut gateway = self.world.gateway.lock();
                gateway
                    .tokens()
                    .for_each(|(number, issued)| issued.is_revoked |= number == number_of(token));
            };
            self.carry(revoke).await?;
        }
        Ok(None)
    }
}
