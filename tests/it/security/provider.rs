//! An identity provider on loopback. It signs with aws-lc directly, so that it shares no JWT code
//! with the broker.

use std::sync::LazyLock;

use actix_web::dev::ServerHandle;
use actix_web::{HttpRequest, HttpResponse, HttpServer, web};
use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair};
use base64::prelude::*;
use parking_lot::{Mutex, MutexGuard};
use percent_encoding::percent_decode_str;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::fixture;
use crate::harness::*;

/// Only with `jwks` or `jwks_url`, or registering it would dial it.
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
    Ec(&'static str, EcdsaKeyPair),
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

/// A key set that nobody signs with, for an issuer whose JWTs are never sent.
pub fn some_jwks() -> Value {
    static JWKS: LazyLock<Value> = LazyLock::new(|| Signer::new("ES256", "unused").jwks());
    JWKS.clone()
}

/// Registers the issuer `idp`, with these fields in place of the usual ones.
pub async fn trust(world: &World, fields: Value) -> Answer {
    let usual = json!({"name": "idp", "issuer": ISSUER, "audience": AUDIENCE});
    world
        .admin
        .post("/admin/issuers", with(usual, fields))
        .await
        .expect(201)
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
        let ec = |curve, signing| Pair::Ec(curve, EcdsaKeyPair::generate(signing).unwrap());
        let pair = match algorithm {
            "RS256" => Pair::Rsa(&signature::RSA_PKCS1_SHA256),
            "RS384" => Pair::Rsa(&signature::RSA_PKCS1_SHA384),
            "RS512" => Pair::Rsa(&signature::RSA_PKCS1_SHA512),
            "PS256" => Pair::Rsa(&signature::RSA_PSS_SHA256),
            "PS384" => Pair::Rsa(&signature::RSA_PSS_SHA384),
            "PS512" => Pair::Rsa(&signature::RSA_PSS_SHA512),
            "ES256" => ec("P-256", &signature::ECDSA_P256_SHA256_FIXED_SIGNING),
            "ES384" => ec("P-384", &signature::ECDSA_P384_SHA384_FIXED_SIGNING),
            "ES512" => ec("P-521", &signature::ECDSA_P521_SHA512_FIXED_SIGNING),
            "EdDSA" | "Ed25519" => Pair::Ed25519(Ed25519KeyPair::generate().unwrap()),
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
            Pair::Ec(curve, pair) => {
                let point = &pair.public_key().as_ref()[1..];
                let (x, y) = point.split_at(point.len() / 2);
                json!({"kty": "EC", "crv": curve, "x": base64(x), "y": base64(y)})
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

    /// A self-signed certificate of the key, as `x5c` holds it.
    pub fn certificate(&self) -> String {
        let pkcs8 = match &self.pair {
            Pair::Rsa(_) => AsDer::<Pkcs8V1Der>::as_der(&*RSA)
                .unwrap()
                .as_ref()
                .to_vec(),
            Pair::Ec(_, pair) => pair.to_pkcs8v1().unwrap().as_ref().to_vec(),
            Pair::Ed25519(pair) => pair.to_pkcs8v1().unwrap().as_ref().to_vec(),
        };
        let key = rcgen::KeyPair::try_from(pkcs8).unwrap();
        let certificate = rcgen::CertificateParams::default().self_signed(&key);
        BASE64_STANDARD.encode(certificate.unwrap().der())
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
            Pair::Ec(_, pair) => base64(pair.sign(&random, message).unwrap()),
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

type Script = dyn Fn(&HttpRequest) -> Option<HttpResponse> + Send;

#[derive(Default)]
pub struct Site {
    pub discovery: Value,
    pub jwks: Value,
    pub down: bool,
    /// Answers in the place of all else, where it gives one.
    pub script: Option<Box<Script>>,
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

    pub fn script(&self, script: impl Fn(&HttpRequest) -> Option<HttpResponse> + Send + 'static) {
        self.site().script = Some(Box::new(script));
    }

    /// Makes it the issuer of every path, as a server with many realms is.
    pub fn serve_any_realm(&self) {
        let url = self.url.clone();
        self.script(move |request| {
            let realm = (request.path()).strip_suffix("/.well-known/openid-configuration")?;
            let issuer = format!("{url}{}", percent_decode_str(realm).decode_utf8_lossy());
            let discovery = json!({"issuer": issuer, "jwks_uri": format!("{url}/keys")});
            Some(HttpResponse::Ok().json(discovery))
        });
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
    if let Some(answer) = site.script.as_ref().and_then(|script| script(&request)) {
        return answer;
    }
    match request.path() {
        _ if site.down => HttpResponse::ServiceUnavailable().finish(),
        "/keys" => HttpResponse::Ok().json(&site.jwks),
        path if path.ends_with("/.well-known/openid-configuration") => {
            HttpResponse::Ok().json(&site.discovery)
        }
        _ => HttpResponse::NotFound().finish(),
    }
}
