//! Which broker to ask, and as whom.

use std::env;
use std::path::PathBuf;

use anyhow::{Context, anyhow, bail, ensure};
use http::HeaderValue;
use parking_lot::Mutex;
use url::Url;

use super::Client;
use crate::config::{PublicUrl, is_loopback};
use crate::secret::Secret;
use crate::{sei, tls};

// Text, not paths and URLs: clap would refuse an empty variable, and repeat a password in a URL.
#[derive(clap::Args)]
#[command(next_help_heading = "Connection (with a key or a JWT in BROKER_KEY)")]
pub(crate) struct Connection {
    /// Where the broker is, such as https://tokens.example.com
    #[arg(long, env = "BROKER_URL", global = true, hide_env_values = true)]
    url: Option<String>,

    /// A file that holds the key or JWT, in place of BROKER_KEY
    #[arg(long, env = "BROKER_KEY_FILE", value_name = "FILE")]
    #[arg(global = true, hide_env_values = true)]
    key_file: Option<String>,

    /// Certificates to trust for the broker, besides the system's
    #[arg(long, env = "BROKER_CA_FILE", value_name = "FILE", global = true)]
    ca_file: Option<String>,

    /// Send the key in clear to an http:// URL on another machine
    #[arg(long, env = "BROKER_ALLOW_HTTP", global = true)]
    #[arg(value_parser = |text: &str| anyhow::Ok(matches!(text, "true" | "1")))]
    allow_http: bool,
}

impl Connection {
    /// Checks the settings. Nothing is sent yet.
    pub fn open(&self) -> anyhow::Result<Client> {
        let url = given(&self.url).context(
            "BROKER_URL is not set; set it to the broker's address, such as \
             https://tokens.example.com",
        )?;
        let url = checked(url, self.allow_http)?;
        let roots = match given(&self.ca_file) {
            Some(path) => tls::read_roots(path.as_ref(), "BROKER_CA_FILE")?,
            None => Vec::new(),
        };
        Ok(Client {
            key: Key::find(given(&self.key_file).map(PathBuf::from))?,
            http: sei::trusting(&roots)?,
            url,
        })
    }
}

impl Client {
    /// For a broker that this process has started itself.
    pub fn of_own_broker(url: &str, key: &Secret) -> anyhow::Result<Self> {
        let header = bearer(key)?.into();
        Ok(Self {
            http: sei::trusting(&[])?,
            url: checked(url, true)?,
            key: Key { header, file: None },
        })
    }
}

fn given(setting: &Option<String>) -> Option<&str> {
    setting.as_deref().map(str::trim).filter(|s| !s.is_empty())
}

fn checked(url: &str, allow_http: bool) -> anyhow::Result<PublicUrl> {
    let base = url.parse().map_err(|why| anyhow!("BROKER_URL: {why}"))?;
    let url = Url::parse(url)?;
    ensure!(
        url.scheme() == "https" || is_loopback(&url) || allow_http,
        "BROKER_URL is plain HTTP to another machine, so the key would travel in clear; use \
         https://, or set BROKER_ALLOW_HTTP=true if the network encrypts it"
    );
    Ok(base)
}

/// An API key or a JWT, as an `Authorization` header.
pub(super) struct Key {
    header: Mutex<HeaderValue>,
    file: Option<PathBuf>,
}

impl Key {
    fn find(file: Option<PathBuf>) -> anyhow::Result<Self> {
        let variable = env::var_os("BROKER_KEY").unwrap_or_default();
        let key = match (variable.to_string_lossy().trim(), &file) {
            ("", None) => bail!("BROKER_KEY is not set; set it or BROKER_KEY_FILE"),
            ("", Some(file)) => Secret::read(file, "BROKER_KEY_FILE")?,
            (key, None) => Secret::new(key),
            (_, Some(_)) => bail!("set BROKER_KEY or BROKER_KEY_FILE, not both"),
        };
        let header = bearer(&key)?.into();
        Ok(Self { header, file })
    }

    pub fn header(&self) -> HeaderValue {
        self.header.lock().clone()
    }

    /// Whether the file now holds another key than `refused`, as when Kubernetes has renewed a JWT.
    pub fn replace(&self, refused: &HeaderValue) -> bool {
        // A pipe can be read only once.
        let file = self.file.as_ref().filter(|file| file.is_file());
        let key = file.and_then(|file| Secret::read(file, "BROKER_KEY_FILE").ok());
        let mut header = self.header.lock();
        if let Some(Ok(new)) = key.as_ref().map(bearer) {
            *header = new;
        }
        *header != refused
    }
}

fn bearer(key: &Secret) -> anyhow::Result<HeaderValue> {
    ensure!(
        key.expose().bytes().all(|byte| byte.is_ascii_graphic()),
        "BROKER_KEY, or its file, must hold one key or JWT, with no spaces or other lines"
    );
    let mut header = HeaderValue::try_from(format!("Bearer {}", key.expose()))?;
    header.set_sensitive(true);
    Ok(header)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_http_leaves_this_machine_only_if_allowed() {
        for url in ["https://a.example/b/", "http://localhost", "http://[::1]"] {
            assert!(checked(url, false).is_ok(), "{url}");
        }
        for url in ["http://a.example", "http://localhost.a.example"] {
            assert!(checked(url, false).is_err(), "{url}");
            assert!(checked(url, true).is_ok(), "{url}");
        }
    }
}
