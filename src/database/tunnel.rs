//! Hands sqlx a stream that we have opened. It takes only an address, so it is given that of a Unix
//! socket which lasts for one connection, from this process.

use std::io;
use std::path::PathBuf;

use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, PgConnection};
use tokio::io::{AsyncRead, AsyncWrite, copy, split};
use tokio::net::{UnixListener, UnixStream};

pub(super) async fn connect(
    options: PgConnectOptions,
    remote: impl AsyncRead + AsyncWrite + Send + 'static,
) -> sqlx::Result<PgConnection> {
    // Linux's abstract names need no folder, which a read-only container may not have.
    let folder = match cfg!(target_os = "linux") {
        true => PathBuf::from(format!("\0sei-token-broker-{}", uuid::Uuid::new_v4())),
        false => std::env::temp_dir(),
    };
    let options = options.socket(&folder).port(rand::random());
    let path = folder.join(format!(".s.PGSQL.{}", options.get_port()));
    let listener = UnixListener::bind(&path)?;
    let file = scopeguard::guard(path, |path| drop(std::fs::remove_file(path)));
    let mut relaying = Box::pin(async move {
        let local = accept_our_own(listener).await?;
        drop(file);
        relay(local, remote).await
    });

    let mut connecting = Box::pin(options.connect());
    let ended = tokio::select! {
        connected = &mut connecting => return connected.inspect(|_| drop(tokio::spawn(relaying))),
        ended = &mut relaying => ended,
    };
    // sqlx has the server's reason, if it gave one. A TLS alert looks like a closed socket to it.
    match (connecting.await, ended) {
        (Err(sqlx::Error::Io(_)), Err(cause)) => Err(cause.into()),
        (outcome, _) => outcome,
    }
}

/// Any other process would get a session that our client certificate has opened.
async fn accept_our_own(listener: UnixListener) -> io::Result<UnixStream> {
    loop {
        let (stream, _) = listener.accept().await?;
        if stream.peer_cred()?.pid() == Some(std::process::id().cast_signed()) {
            return Ok(stream);
        }
    }
}

/// Ends when either side does, since a host that has vanished would never close its half.
async fn relay(mut local: UnixStream, remote: impl AsyncRead + AsyncWrite) -> io::Result<()> {
    let ((mut from_us, mut to_us), (mut from_server, mut to_server)) =
        (local.split(), split(remote));
    tokio::select! {
        ended = copy(&mut from_server, &mut to_us) => ended.map(drop),
        ended = copy(&mut from_us, &mut to_server) => ended.map(drop),
    }
}
