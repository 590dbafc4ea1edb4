//! Why a key cannot be used, in words that follow its name and quote nothing of it.

#[derive(Debug, thiserror::Error)]
pub(super) enum Flaw {
    #[error("is not RSA, P-256, P-384 or Ed25519")]
    UnknownType,
    #[error("has no `{0}` in base64")]
    Unreadable(&'static str),
    #[error("has no certificate first in its `x5c`")]
    Certificate,
    #[error("has a modulus of {0} bits, and 2048 to 8192 are needed")]
    ModulusSize(u64),
    #[error("has an even modulus, or an exponent that is even, 1 or over 33 bits")]
    RsaNumbers,
    #[error("has a point that is not on its curve, or that anyone could sign for")]
    Point,
    #[error("has an `alg` that is not a signature algorithm of its type")]
    Algorithm,
    #[error("and those after it are past the limit of {0} keys")]
    Surplus(usize),
}
