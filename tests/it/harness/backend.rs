//! Where Postgres and Redis come from: this machine's programs if it has them, else containers.

use std::any::Any;
use std::{env, mem};

use sei_token_broker::internal::local::{Folder, Postgres, Redis};
use testcontainers::runners::AsyncRunner;
use testcontainers::{ContainerRequest, Image, ImageExt};
use testcontainers_modules::{postgres, redis};
use url::Url;
use uuid::Uuid;

use super::BACKGROUND;
use super::reaper::Reaper;

/// A server that runs until it is dropped or this process ends.
pub struct Backend {
    pub url: Url,
    _running: Box<dyn Any + Send + Sync>,
}

impl Backend {
    /// Blocks, so call it outside async code.
    pub fn postgres() -> Self {
        if runs_locally(Postgres::programs().is_some()) {
            let server = Postgres::start(&Folder::temporary().unwrap()).unwrap();
            return Self {
                url: server.url().parse().unwrap(),
                _running: Box::new(server),
            };
        }
        let password = Uuid::new_v4().to_string();
        let image = postgres::Postgres::default()
            .with_password(&password)
            .with_tag("17-alpine");
        let request = image.with_cmd(["-c", "fsync=off", "-c", "max_connections=1000"]);
        Self::container(request, 5432, |at| {
            format!("postgres://postgres:{password}@{at}/postgres")
        })
    }

    /// Blocks, so call it outside async code.
    pub fn redis() -> Self {
        if runs_locally(Redis::program().is_some()) {
            let server = Redis::start(&Folder::temporary().unwrap()).unwrap();
            return Self {
                url: server.url().parse().unwrap(),
                _running: Box::new(server),
            };
        }
        let password = Uuid::new_v4().to_string();
        let image = redis::Redis::default().with_tag("7-alpine");
        let request = image.with_cmd(["--save", "", "--requirepass", &password]);
        Self::container(request, 6379, |at| format!("redis://:{password}@{at}"))
    }

    fn container<I: Image>(
        request: ContainerRequest<I>,
        port: u16,
        url: impl FnOnce(String) -> String,
    ) -> Self {
        BACKGROUND.block_on(async {
            let container = request
                .start()
                .await
                .expect("a Docker engine should be running");
            let reaper = Reaper::arm(&["docker", "rm", "--force", "--volumes", container.id()]);
            let host = container.get_host().await.unwrap();
            let port = container.get_host_port_ipv4(port).await.unwrap();
            // testcontainers cleans up in `Drop`, which never runs for the shared Postgres.
            mem::forget(container);
            Self {
                url: url(format!("{host}:{port}")).parse().unwrap(),
                _running: Box::new(reaper),
            }
        })
    }
}

fn runs_locally(installed: bool) -> bool {
    match env::var("BROKER_TEST_BACKEND").unwrap_or_default().as_str() {
        "" => installed,
        "local" => true,
        "containers" => false,
        other => panic!("BROKER_TEST_BACKEND must be `local` or `containers`, not `{other}`"),
    }
}
