//! An identity provider on loopback. It signs with aws-lc directly, so that it shares no JWT code
//! with the broker.

use std::sync::LazyLock;

use actix_web::dev::ServerHandle;
use actix_web::{HttpRequest, HttpResponse, HttpServer, web};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair};
use base64::prelude::*;
use parking_lot::{Mutex, MutexGuard};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::fixture;
use crate::harness::*;

pub const ISSUER: &str = "https://idp.invalid";
pub const AUDIENCE: &str = "sei-token-broker";

/// Shared, because making one is slow.
static RSA: LazyLock<RsaKeyPair> =
    LazyLock::new(|| RsaKeyPair::generate(KeySize::Rsa2048).unwrap());

pub struct Signer {
    kid: String,
    algorithm: &'static str,
    pair: Pair,
}

enum Pair {
    Rsa(&'static dyn signature::RsaEncoding),
    P256(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

/// `base` with these fields set; `null` removes one.
pub fn with(mut base: Value, fields: Value) -> Value {
    let object = base.as_object_mut().unwrap();
    object.extend(fields.as_object().unwrap().clone());
    object.retain(|_, value| !value.is_null());
    base
}

/// Good for an hour.
pub fn claims(world: &World, issuer: &str, subject: &str) -> Value {
    let expiry = world.clock.utc().timestamp() + 3600;
    json!({"iss": issuer, "aud": AUDIENCE, "sub": subject, "exp": expiry, "jti": uuid::Uuid::new_v4()})
}

/// Registers the issuer `idp`, with these fields in place of the usual ones.
pub async fn trust(world: &World, fields: Value) {
    let usual = json!({"name": "idp", "issuer": ISSUER, "audience": AUDIENCE});
    world
        .admin
        .post("/admin/issuers", with(usual, fields))
        .await
        .expect(201);
}

/// An app, and a caller of it that is this subject of `idp`.
pub async fn app_for(world: &World, subject: &str) -> App {
    let (app, _) = world.app_and_caller().await;
    let identities = json!({"identities": [{"issuer": "idp", "subject": subject}]});
    world
        .admin
        .patch("/admin/tenants/acme/callers/billing", identities)
        .await
        .expect(200);
    app
}

impl Signer {
    pub fn new(algorithm: &'static str, kid: &str) -> Self {
        let pair = match algorithm {
            "RS256" => Pair::Rsa(&signature::RSA_PKCS1_SHA256),
            "RS512" => Pair::Rsa(&signature::RSA_PKCS1_SHA512),
            "PS256" => Pair::Rsa(&signature::RSA_PSS_SHA256),
            "ES256" => Pair::P256(
                EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING).unwrap(),
            ),
            "EdDSA" => Pair::Ed25519(Ed25519KeyPair::generate().unwrap()),
            other => panic!("cannot sign with {other}"),
        };
        Self {
            kid: kid.into(),
            algorithm,
            pair,
        }
    }

    pub fn jwk(&self) -> Value {
        let key = match &self.pair {
            Pair::Rsa(_) => {
                let key = RSA.public_key();
                let [n, e] = [key.modulus(), key.exponent()]
                    .map(|number| base64(number.big_endian_without_leading_zero()));
                json!({"kty": "RSA", "n": n, "e": e})
            }
            Pair::P256(pair) => {
                let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
                json!({"kty": "EC", "crv": "P-256", "x": base64(x), "y": base64(y)})
            }
            Pair::Ed25519(pair) => {
                json!({"kty": "OKP", "crv": "Ed25519", "x": base64(pair.public_key())})
            }
        };
        with(key, json!({"kid": self.kid}))
    }

    pub fn jwks(&self) -> Value {
        json!({"keys": [self.jwk()]})
    }

    pub fn sign(&self, claims: &Value) -> String {
        self.sign_with(json!({}), claims)
    }

    /// With these fields added to the header.
    pub fn sign_with(&self, header: Value, claims: &Value) -> String {
        let header = with(json!({"alg": self.algorithm, "kid": self.kid}), header);
        let text = format!(
            "{}.{}",
            base64(header.to_string()),
            base64(claims.to_string())
        );
        let (message, random) = (text.as_bytes(), SystemRandom::new());
        let signature = match &self.pair {
            Pair::Rsa(padding) => {
                let mut signature = vec![0; RSA.public_modulus_len()];
                RSA.sign(*padding, &random, message, &mut signature)
                    .unwrap();
                base64(signature)
            }
            Pair::P256(pair) => base64(pair.sign(&random, message).unwrap()),
            Pair::Ed25519(pair) => base64(pair.sign(message)),
        };
        format!("{text}.{signature}")
    }
}

/// Serves a discovery document, and a key set at `/keys`.
pub struct Provider {
    pub url: String,
    site: web::Data<Mutex<Site>>,
    server: ServerHandle,
}

#[derive(Default)]
pub struct Site {
    pub discovery: Value,
    pub jwks: Value,
    pub down: bool,
    /// Requests for the key set, answered or not.
    pub fetches: u64,
}

impl Provider {
    pub fn start(jwks: Value) -> Self {
        Self::listen(jwks, None)
    }

    /// Under the root in `certificates/ca.pem`.
    pub fn start_https(jwks: Value) -> Self {
        let pem = fixture("certificates/server.pem");
        let chain = CertificateDer::pem_slice_iter(pem.as_bytes())
            .flatten()
            .collect();
        let key = PrivateKeyDer::from_pem_slice(pem.as_bytes()).unwrap();
        let tls = rustls::ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(chain, key);
        Self::listen(jwks, Some(tls.unwrap()))
    }

    pub fn site(&self) -> MutexGuard<'_, Site> {
        self.site.lock()
    }

    fn listen(jwks: Value, tls: Option<rustls::ServerConfig>) -> Self {
        let site = web::Data::new(Mutex::new(Site {
            jwks,
            ..Site::default()
        }));
        let shared = site.clone();
        let app = move || {
            actix_web::App::new()
                .app_data(shared.clone())
                .default_service(web::to(serve))
        };
        let server = HttpServer::new(app)
            .workers(1)
            .disable_signals()
            .client_request_timeout(minutes(1))
            .tls_handshake_timeout(minutes(1));
        let (scheme, server) = match tls {
            Some(tls) => (
                "https",
                server.bind_rustls_0_23("127.0.0.1:0", tls).unwrap(),
            ),
            None => ("http", server.bind("127.0.0.1:0").unwrap()),
        };
        let url = format!("{scheme}://{}", server.addrs()[0]);
        site.lock().discovery = json!({"issuer": url, "jwks_uri": format!("{url}/keys")});
        let running = server.run();
        let server = running.handle();
        tokio::spawn(running);
        Self { url, site, server }
    }
}

impl Drop for Provider {
    fn drop(&mut self) {
        drop(self.server.stop(false));
    }
}

async fn serve(request: HttpRequest, site: web::Data<Mutex<Site>>) -> HttpResponse {
    let mut site = site.lock();
    site.fetches += u64::from(request.path() == "/keys");
    match request.path() {
        _ if site.down => HttpResponse::ServiceUnavailable().finish(),
        "/keys" => HttpResponse::Ok().json(&site.jwks),
        path if path.ends_with("/.well-known/openid-configuration") => {
            HttpResponse::Ok().json(&site.discovery)
        }
        _ => HttpResponse::NotFound().finish(),
    }
}
