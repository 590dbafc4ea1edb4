//! HTTPS and mutual TLS, from a certificate authority that lives as long as the sandbox.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::rt::net::TcpStream;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose, IsCa, KeyPair, KeyUsagePurpose,
};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};

use crate::clock::Moment;
use crate::secret::Secret;

/// SEI's certificates last two years.
pub(super) const CERTIFICATE_DAYS: u16 = 730;
const DAY: Duration = Duration::from_secs(86_400);
const LOOPBACK_NAMES: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// How the sandbox listens.
#[derive(Clone, Debug, Default)]
pub enum Tls {
    /// Plain HTTP.
    #[default]
    Off,
    /// HTTPS, with no client certificates.
    Server,
    /// HTTPS, and SEI's paths want a certificate whose CN is the account's username.
    Mutual {
        /// PEM roots to accept client certificates from, beside the sandbox's own.
        client_ca: Option<String>,
    },
}

pub(super) struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn generate(now: Moment) -> Result<Self, rcgen::Error> {
        let mut params = params("SEI sandbox CA", 10 * CERTIFICATE_DAYS, now, Vec::new())?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        CertifiedIssuer::self_signed(params, KeyPair::generate()?).map(Self)
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// A client certificate and its key, in one PEM text.
    pub fn issue_client(&self, name: &str, days: u16, now: Moment) -> Result<String, rcgen::Error> {
        let params = params(name, days, now, Vec::new())?;
        let (certificate, key) = self.issue(params, ExtendedKeyUsagePurpose::ClientAuth)?;
        Ok(certificate.pem() + &key.serialize_pem())
    }

    /// The listener's configuration, or `None` for plain HTTP.
    pub fn server_config(
        &self,
        tls: &Tls,
        hostnames: &[String],
        now: Moment,
    ) -> anyhow::Result<Option<ServerConfig>> {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let verifier = match tls {
            Tls::Off => return Ok(None),
            Tls::Server => WebPkiClientVerifier::no_client_auth(),
            // The controls share this listener, so a missing certificate is refused per request.
            Tls::Mutual { client_ca } => {
                let roots = Arc::new(self.client_roots(client_ca.as_deref())?);
                WebPkiClientVerifier::builder_with_provider(roots, provider.clone())
                    .allow_unauthenticated()
                    .build()?
            }
        };
        let names = [&LOOPBACK_NAMES.map(String::from), hostnames].concat();
        let params = params("SEI sandbox", CERTIFICATE_DAYS, now, names)?;
        let (certificate, key) = self.issue(params, ExtendedKeyUsagePurpose::ServerAuth)?;
        let key = PrivatePkcs8KeyDer::from(key.serialize_der());
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(vec![certificate.der().clone()], key.into())?;
        Ok(Some(config))
    }

    fn client_roots(&self, extra: Option<&str>) -> anyhow::Result<RootCertStore> {
        let mut roots = RootCertStore::empty();
        if let Some(pem) = extra {
            for root in crate::tls::parse_roots(&Secret::new(pem), "the client CA")? {
                roots.add(root)?;
            }
        }
        roots.add(self.0.der().clone())?;
        Ok(roots)
    }

    fn issue(
        &self,
        mut params: CertificateParams,
        purpose: ExtendedKeyUsagePurpose,
    ) -> Result<(rcgen::Certificate, KeyPair), rcgen::Error> {
        params.extended_key_usages = vec![purpose];
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        Ok((params.signed_by(&key, &self.0)?, key))
    }
}

/// Leaves the start of validity far in the past, because handshakes go by the system's clock and
/// `now` may have been moved ahead of it.
fn params(
    name: &str,
    days: u16,
    now: Moment,
    hostnames: Vec<String>,
) -> Result<CertificateParams, rcgen::Error> {
    let mut params = CertificateParams::new(hostnames)?;
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    let end = now.plus(DAY * days.into()).unix_seconds();
    params.not_after = x509_parser::time::ASN1Time::from_timestamp(end)
        .map_err(|_| rcgen::Error::Time)?
        .to_datetime();
    Ok(params)
}

/// The CN of the certificate that a connection presented.
#[derive(Clone)]
pub(super) struct CommonName(pub String);

impl CommonName {
    pub fn of(connection: &dyn Any) -> Option<Self> {
        let (_, session) = connection.downcast_ref::<TlsStream<TcpStream>>()?.get_ref();
        let leaf = session.peer_certificates()?.first()?;
        let (_, leaf) = x509_parser::parse_x509_certificate(leaf).ok()?;
        let name = leaf
            .subject()
            .iter_common_name()
            .next()
            .and_then(|name| name.as_str().ok());
        Some(Self(name.unwrap_or_default().to_owned()))
    }
}
