//! The steps before any secret is sent: the way to the token service, and the client certificate.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use chrono::TimeDelta;
use rustls::ProtocolVersion;
use tokio::net::lookup_host;
use tokio::time::timeout;

use super::Probe;
use super::finding::{Finding, Verdict};
use crate::sei::{Cause, Dialer, Environment, Failure, Handshake};

const EXPIRES_SOON: TimeDelta = TimeDelta::days(30);

impl Probe<'_> {
    pub(super) async fn allow_list(&mut self) -> Verdict {
        for (field, url) in self.plan.app.urls() {
            if let Some(url) = url.filter(|url| !self.plan.client.allows(url)) {
                let origin = url.origin().ascii_serialization();
                let detail =
                    format!("Secrets may not be sent to {origin}, the origin of `{field}`.");
                return Err(Finding::failed(detail).because(Failure::of(Cause::UpstreamNotAllowed)));
            }
        }
        Ok(Finding::ok("Secrets may be sent to the app's URLs."))
    }

    pub(super) async fn dns(&mut self) -> Verdict {
        let dialer = self.dialer()?;
        let host = dialer.first_host();
        if host.parse::<IpAddr>().is_ok() {
            return Ok(Finding::not_applicable(format!(
                "{host} is an address already."
            )));
        }
        let addresses = look_up(host, self.plan.client.timeout()).await;
        judge_lookup(host, dialer.proxy().is_some(), addresses)
    }

    pub(super) async fn proxy(&mut self) -> Verdict {
        let dialer = self.dialer()?;
        let Some(proxy) = dialer.proxy() else {
            return Ok(Finding::not_applicable("No proxy is set for this URL."));
        };
        let proxy = proxy.to_string();
        let proxy = proxy.trim_end_matches('/');
        dialer.reach().await.map_err(|failure| {
            Finding::failed(format!("{proxy} opened no tunnel to {}.", self.address()))
                .because(failure)
                .then("Check HTTPS_PROXY and its login, and that the proxy admits this host and port.")
        })?;
        Ok(Finding::ok(format!("{proxy} opened a tunnel.")))
    }

    pub(super) async fn connection(&mut self) -> Verdict {
        let dialer = self.dialer()?;
        // Through a proxy, the tunnel has shown this already.
        if dialer.proxy().is_none() {
            dialer.reach().await?;
        }
        Ok(Finding::ok(format!("Reached {}.", self.address())))
    }

    pub(super) async fn tls(&mut self) -> Verdict {
        let Some(handshake) = self.dialer()?.handshake().await? else {
            return Ok(Finding::not_applicable("The URL is plain HTTP."));
        };
        let Handshake {
            version,
            suite,
            asked_for_certificate,
        } = handshake;
        self.facts.asked_for_certificate = Some(asked_for_certificate);
        let version = if version == ProtocolVersion::TLSv1_3 {
            "1.3"
        } else {
            "1.2"
        };
        Ok(Finding::ok(format!(
            "TLS {version} with {suite:?}. The server's certificate is trusted."
        )))
    }

    /// Names neither the CN nor the username, since a username is a secret.
    pub(super) async fn certificate(&mut self) -> Verdict {
        let (credentials, asked) = (
            self.plan.credentials,
            self.facts.asked_for_certificate == Some(true),
        );
        let Some(certificate) = &credentials.certificate else {
            let add_it = "Add the certificate that SEI issued, as `credentials.certificate`.";
            return Ok(match self.plan.app.environment {
                Some(Environment::ProdTls | Environment::ProdMtls | Environment::TestMtls) => {
                    Finding::failed(
                        "The app has no client certificate, and its environment needs one.",
                    )
                    .then(add_it)
                }
                _ if asked => Finding::warning(
                    "The server asks for a client certificate, and the app has none.",
                )
                .then(add_it),
                _ => Finding::not_applicable("The app has no client certificate."),
            });
        };
        let expiry = certificate.summary().expires_at;
        if expiry <= self.plan.clock.utc() {
            self.stopped = Some("An earlier step failed.");
            let detail =
                format!("The certificate expired at {expiry}, so the broker would not take it.");
            return Err(Finding::failed(detail).then("Probe again with one that is valid now."));
        }
        // A certificate that nobody asks for stops nothing.
        let fault = if asked {
            Finding::failed
        } else {
            Finding::warning
        };
        if self.speaks_sei() && credentials.certificate_is_misnamed() {
            let cause = Cause::CertificateNameMismatch;
            return Err(fault(cause.summary()).then(cause.hint()));
        }
        if !certificate.is_for_clients() {
            let detail = "Its extended key usage leaves out client authentication.";
            return Err(fault(detail).then("Ask its issuer for one that has clientAuth."));
        }
        let expires_at = certificate.summary().expires_at;
        let mut detail = format!("It is valid until {}", expires_at.date_naive());
        if self.speaks_sei() && credentials.account.is_some() {
            detail += ", and its CN is the username";
        }
        Ok(if expires_at - self.plan.clock.utc() < EXPIRES_SOON {
            Finding::warning(detail + ".").then("It expires within 30 days: ask for a new one now.")
        } else if asked {
            Finding::ok(detail + ". The server asks for it.")
        } else {
            Finding::warning(
                detail + ", but the token service does not ask for it in the handshake.",
            )
            .then("If this is a server-based app, give it a mutual-TLS environment.")
        })
    }

    fn dialer(&self) -> Result<Dialer, Failure> {
        let (plan, certificate) = (&self.plan, self.plan.credentials.certificate.as_ref());
        plan.client
            .dialer(&plan.app.endpoint.token_url, certificate)
    }

    fn address(&self) -> String {
        let url = &self.plan.app.endpoint.token_url;
        let (host, port) = (url.host_str(), url.port_or_known_default());
        format!("{}:{}", host.unwrap_or_default(), port.unwrap_or_default())
    }
}

async fn look_up(host: &str, patience: Duration) -> io::Result<Vec<IpAddr>> {
    let found = timeout(patience, lookup_host((host, 0))).await??;
    Ok(found.map(|address| address.ip()).collect())
}

fn judge_lookup(host: &str, is_proxy: bool, addresses: io::Result<Vec<IpAddr>>) -> Verdict {
    let (host, next_step) = match is_proxy {
        true => (
            format!("The proxy {host}"),
            "Check the name in HTTPS_PROXY, and this host's DNS.",
        ),
        false => (
            host.into(),
            "Check the name, and this host's DNS. If only a proxy can look up outside names, set HTTPS_PROXY.",
        ),
    };
    let addresses = addresses.map_err(|error| {
        Finding::failed(format!("{host} has no address: {error}.")).then(next_step)
    })?;
    let addresses: Vec<_> = addresses.iter().map(IpAddr::to_string).collect();
    Ok(Finding::ok(format!(
        "{host} is at {}.",
        addresses.join(", ")
    )))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::probe::Outcome;

    #[test]
    fn a_name_with_no_address_fails_and_points_at_the_setting_that_holds_it() {
        for (is_proxy, advice) in [(true, "name in HTTPS_PROXY"), (false, "set HTTPS_PROXY")] {
            let unknown = Err(io::Error::other("not known"));
            let finding = judge_lookup("a.test", is_proxy, unknown).unwrap_err();
            assert_eq!(finding.outcome, Outcome::Failed);
            assert!(
                finding
                    .detail
                    .ends_with("a.test has no address: not known.")
            );
            assert!(finding.next_step.unwrap().contains(advice));
        }
    }
}
