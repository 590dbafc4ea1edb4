//! The certificate authority of every server and app in a case.

use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair,
    PKCS_ECDSA_P256_SHA256, PKCS_RSA_SHA256,
};
use sei_token_broker::internal::sandbox::DEMO_USERNAME;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    /// RSA-2048. It is in every app's certificate, since thousands would take minutes to make.
    key: KeyPair,
    pub root_file: PathBuf,
    /// Every server's certificate, with its P-256 key.
    pub identity_file: PathBuf,
    /// An app's, for the proxy's peers to present.
    pub client_file: PathBuf,
}

impl Authority {
    pub fn generate(folder: &Path) -> anyhow::Result<Self> {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let p256 = || KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256);
        let authority = Self {
            issuer: CertifiedIssuer::self_signed(params, p256()?)?,
            key: KeyPair::generate_for(&PKCS_RSA_SHA256)?,
            root_file: folder.join("root.pem"),
            identity_file: folder.join("identity.pem"),
            client_file: folder.join("client.pem"),
        };
        std::fs::write(&authority.root_file, authority.root())?;
        std::fs::write(&authority.identity_file, authority.certify(&p256()?, 0)?)?;
        std::fs::write(&authority.client_file, authority.issue(0)?)?;
        Ok(authority)
    }

    pub fn root(&self) -> String {
        self.issuer.pem()
    }

    /// A certificate of the sandbox's account, and its key.
    pub fn issue(&self, serial: usize) -> anyhow::Result<String> {
        self.certify(&self.key, serial)
    }

    fn certify(&self, key: &KeyPair, serial: usize) -> anyhow::Result<String> {
        let mut params = CertificateParams::new(["localhost", "127.0.0.1"].map(String::from))?;
        params
            .distinguished_name
            .push(DnType::CommonName, DEMO_USERNAME);
        params.serial_number = Some((serial as u64 + 1).into());
        Ok(params.signed_by(key, &self.issuer)?.pem() + &key.serialize_pem())
    }
}
