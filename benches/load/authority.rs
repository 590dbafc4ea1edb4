//! The certificate authority of every server and app in a case.

use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, PKCS_RSA_SHA256,
};
use sei_token_broker::internal::sandbox::DEMO_USERNAME;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    /// RSA-2048. It is in every app's certificate, since thousands would take minutes to make.
    key: KeyPair,
    pub root_file: PathBuf,
    /// For loopback, with its P-256 key. Both servers and peers of the proxy present it.
    pub identity_file: PathBuf,
}

impl Authority {
    pub fn generate(folder: &Path) -> anyhow::Result<Self> {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let authority = Self {
            issuer: CertifiedIssuer::self_signed(params, KeyPair::generate()?)?,
            key: KeyPair::generate_for(&PKCS_RSA_SHA256)?,
            root_file: folder.join("root.pem"),
            identity_file: folder.join("identity.pem"),
        };
        std::fs::write(&authority.root_file, authority.root())?;
        std::fs::write(
            &authority.identity_file,
            authority.certify(&KeyPair::generate()?, 0)?,
        )?;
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
