//! A server on loopback that gives every request the same bytes, and remembers what it saw.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig, ServerConnection, StreamOwned};
use url::Url;

use super::fixture;
use crate::secret::Secret;
use crate::sei::network::{Network, Proxy};
use crate::sei::{AllowList, Client};

/// An answer. `head` is the status, with any headers after it.
pub fn http(head: &str, body: &str) -> String {
    let length = body.len();
    format!("HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}")
}

#[derive(Clone)]
pub struct Server {
    pub url: String,
    answer: String,
    tls: Option<Arc<ServerConfig>>,
    requests: Arc<Mutex<Vec<String>>>,
    peers: Arc<Mutex<Vec<String>>>,
}

impl Server {
    pub fn plain(answer: impl Into<String>) -> Self {
        Self::start("http", None, answer.into())
    }

    pub fn mutual_tls(answer: impl Into<String>) -> Self {
        let pem = fixture("server.pem");
        let chain = vec![CertificateDer::from_pem_slice(&pem).unwrap()];
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots().into(), provider.clone());
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier.build().unwrap())
            .with_single_cert(chain, PrivateKeyDer::from_pem_slice(&pem).unwrap());
        Self::start("https", Some(config.unwrap().into()), answer.into())
    }

    /// The head of each request so far.
    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().clone()
    }

    /// The subject of each client certificate so far.
    pub fn peers(&self) -> Vec<String> {
        self.peers.lock().clone()
    }

    /// A client that may reach this server alone.
    pub fn client(&self) -> Client {
        self.client_on(Network::new(roots(), None).unwrap())
    }

    pub fn client_behind(&self, proxy: &Self) -> Client {
        let proxy = Proxy {
            url: Secret::new(proxy.url.replace("//", "//user:password@")),
            exceptions: String::new(),
        };
        self.client_on(Network::new(roots(), Some(proxy)).unwrap())
    }

    pub fn client_on(&self, network: Network) -> Client {
        let allowed = AllowList::new(vec![Url::parse(&self.url).unwrap().origin()]);
        Client::on(network, allowed, Duration::from_secs(30)).unwrap()
    }

    fn start(scheme: &str, tls: Option<Arc<ServerConfig>>, answer: String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let server = Self {
            url,
            answer,
            tls,
            requests: Arc::default(),
            peers: Arc::default(),
        };
        let serving = server.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                // Some tests break the connection on purpose.
                let _ = serving.accept(stream);
            }
        });
        server
    }

    fn accept(&self, mut stream: TcpStream) -> io::Result<()> {
        let Some(config) = &self.tls else {
            return self.respond(stream);
        };
        let mut tls = ServerConnection::new(config.clone()).unwrap();
        tls.complete_io(&mut stream)?;
        let (_, peer) =
            x509_parser::parse_x509_certificate(&tls.peer_certificates().unwrap()[0]).unwrap();
        self.peers.lock().push(peer.subject().to_string());
        self.respond(StreamOwned::new(tls, stream))
    }

    fn respond(&self, mut stream: impl Read + Write) -> io::Result<()> {
        let mut reader = BufReader::new(&mut stream);
        let mut head = String::new();
        while reader.read_line(&mut head)? > "\r\n".len() {}
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        reader.read_exact(&mut vec![0; length.unwrap_or(0)])?;
        self.requests.lock().push(head);
        stream.write_all(self.answer.as_bytes())?;
        stream.flush()
    }
}

fn roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_slice(&fixture("ca.pem")).unwrap())
        .unwrap();
    roots
}
