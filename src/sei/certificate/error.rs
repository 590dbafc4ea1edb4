//! Why an upload was refused, in words for the admin who made it. None repeats the upload.

use chrono::{DateTime, Utc};

use crate::pki::BundleError;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum CertificateError {
    #[error("the upload is larger than 256 KiB; send only the certificate, its chain and its key")]
    TooLarge,
    #[error("`pkcs12` is not base64; encode the file with `openssl base64 -A -in client.p12`")]
    NotBase64,
    #[error("`pkcs12` holds PEM text; send that text as `pem`")]
    PemAsPkcs12,
    #[error(
        "`pkcs12` holds a DER certificate, a DER key or PKCS#7; convert it with `openssl x509`, \
         `pkey` or `pkcs7 -print_certs`, and send the certificate and its key as `pem`"
    )]
    DerAsPkcs12,
    #[error("the upload {0}")]
    Unreadable(#[from] BundleError),
    #[error(
        "the file is not PKCS#12 in a form that the broker reads; convert it with \
         `openssl pkcs12 -legacy -in client.p12 -nodes -out client.pem` and send that as `pem`"
    )]
    UnreadablePkcs12,
    #[error(
        "`pem` is not PEM text; send a .p12 or .pfx file as `pkcs12`, or convert a DER \
         certificate with `openssl x509 -inform der -in client.cer`"
    )]
    UnreadablePem,
    #[error(
        "the private key is encrypted in a way that the broker does not read; convert it with \
         `openssl pkcs8 -topk8 -v2 aes-256-cbc -in key.pem -out new-key.pem`"
    )]
    UnsupportedEncryption,
    #[error(
        "decrypting the upload would take too much time or memory; decrypt it with \
         `openssl pkcs12 -in client.p12 -nodes` or `openssl pkey -in key.pem` and send it as `pem`"
    )]
    TooCostly,
    #[error("the upload is encrypted, and needs its `passphrase`")]
    PassphraseNeeded,
    #[error("the passphrase is wrong")]
    WrongPassphrase,
    #[error("the upload holds no certificate; send the certificate and its private key together")]
    NoCertificate,
    #[error("the upload holds no private key; send the certificate and its private key together")]
    NoKey,
    #[error("the upload holds more than one private key; send only the certificate's own")]
    SeveralKeys,
    #[error("a certificate in the upload is not valid X.509")]
    UnreadableCertificate,
    #[error(
        "the private key is damaged, too weak or of an unsupported type; it must be RSA of 2048 \
         bits or more, ECDSA on P-256, P-384 or P-521, or Ed25519"
    )]
    UnsupportedKey,
    #[error("the private key does not match the certificate")]
    KeyMismatch,
    #[error("the certificate is not X.509 version 3; ask its issuer for one that is")]
    UnsupportedVersion,
    #[error("the certificate expired at {0}; ask SEI for a new one")]
    Expired(DateTime<Utc>),
    #[error("the certificate is not valid until {0}; upload it then")]
    NotYetValid(DateTime<Utc>),
}
