//! Certificates for Postgres and its clients, and a server that uses them.

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, date_time_ymd,
};

use super::{Server, run, skip};

pub const HOST: &str = "127.0.0.1";
/// The broker's line of `pg_hba.conf`.
pub const TLS_ONLY: &str = "hostssl all broker 127.0.0.1/32 scram-sha-256";

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// PEM texts.
#[derive(Clone)]
pub struct Identity {
    pub chain: String,
    pub key: String,
}

impl Authority {
    pub fn root(name: &str) -> Self {
        let key = KeyPair::generate().unwrap();
        Self(CertifiedIssuer::self_signed(as_ca(params(name, &[])), key).unwrap())
    }

    pub fn intermediate(&self) -> Self {
        let (params, key) = (params("intermediate", &[]), KeyPair::generate().unwrap());
        Self(CertifiedIssuer::signed_by(as_ca(params), key, &self.0).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// For this host, by its common name and its SAN.
    pub fn issue(&self, host: &str) -> Identity {
        self.sign(params(host, &[host]))
    }

    pub fn issue_without_san(&self, common_name: &str) -> Identity {
        self.sign(params(common_name, &[]))
    }

    pub fn issue_expired(&self) -> Identity {
        let mut params = params(HOST, &[HOST]);
        params.not_after = date_time_ymd(2021, 1, 1);
        self.sign(params)
    }

    fn sign(&self, params: CertificateParams) -> Identity {
        let key = KeyPair::generate().unwrap();
        Identity {
            chain: params.signed_by(&key, &self.0).unwrap().pem(),
            key: key.serialize_pem(),
        }
    }
}

impl Identity {
    /// As `openssl req -x509` makes it in Postgres's manual: its own issuer, with CA:TRUE.
    pub fn self_signed() -> Self {
        let key = KeyPair::generate().unwrap();
        let certificate = as_ca(params(HOST, &[HOST])).self_signed(&key);
        Self {
            chain: certificate.unwrap().pem(),
            key: key.serialize_pem(),
        }
    }

    pub fn with_issuer(mut self, issuer: &Authority) -> Self {
        self.chain += &issuer.pem();
        self
    }
}

fn params(common_name: &str, hosts: &[&str]) -> CertificateParams {
    let hosts = Vec::from_iter(hosts.iter().map(ToString::to_string));
    let mut params = CertificateParams::new(hosts).unwrap();
    params
        .distinguished_name
        .push(DnType::CommonName, common_name);
    params
}

fn as_ca(mut params: CertificateParams) -> CertificateParams {
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
}

impl Server {
    /// One that admits the broker only over TLS.
    pub async fn with_tls(identity: &Identity) -> Option<Self> {
        let server = Self::start().await?;
        let mut db = server.connect("dba", "broker").await;
        if let Err(error) = run(&mut db, "ALTER SYSTEM SET ssl = on").await {
            assert!(error.to_string().contains("not supported"), "{error}");
            return skip("this Postgres was built without TLS");
        }
        server.present(identity).await;
        server.admit(TLS_ONLY).await;
        Some(server)
    }

    pub async fn present(&self, identity: &Identity) {
        self.write("data/server.crt", &identity.chain);
        self.write("data/server.key", &identity.key);
        self.reload().await;
        // It would go on with the certificate before.
        let log = self.log();
        assert!(!log.contains("SSL configuration was not"), "{log}");
    }

    /// Replaces the broker's line of `pg_hba.conf`.
    pub async fn admit(&self, line: &str) {
        let lines = format!("host all dba 127.0.0.1/32 scram-sha-256\n{line}\n");
        self.write("data/pg_hba.conf", &lines);
        self.reload().await;
    }
}
