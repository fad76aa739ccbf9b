//! Certificates, from PEM files.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use crate::Reloading;

/// The name that a worker's certificate must hold. Workers are reached by addresses that come and
/// go, which no certificate could list.
const CLUSTER_NAME: &str = "tributary-cluster";

#[derive(Debug, thiserror::Error)]
#[error("cannot use {} for TLS: {cause}", path.display())]
pub struct TlsError {
    path: PathBuf,
    cause: String,
}

fn file_error<E: Display>(path: &Path) -> impl Fn(E) -> TlsError {
    |cause| TlsError { path: path.to_owned(), cause: cause.to_string() }
}

/// A server's certificate, and how it verifies its clients'.
#[derive(Clone)]
pub struct ServerTls(Reloading<Served>);

struct Served {
    config: ServerConfig,
    chain: Arc<[u8]>,
}

impl ServerTls {
    /// Asks clients for no certificate.
    pub fn load(certificate: PathBuf, key: PathBuf) -> Result<Self, TlsError> {
        let files = vec![certificate.clone(), key.clone()];
        let load = move || server(&certificate, &key, WebPkiClientVerifier::no_client_auth());
        Reloading::new(files, load).map(Self)
    }

    /// For one connection that speaks `protocol`, by its name in ALPN. The certificate chain that it
    /// will show comes with it, as PEM.
    pub fn acceptor(&self, protocol: &str) -> (TlsAcceptor, Arc<[u8]>) {
        let served = self.0.current();
        let mut config = served.config.clone();
        config.alpn_protocols = vec![protocol.into()];
        (Arc::new(config).into(), Arc::clone(&served.chain))
    }
}

/// Mutual TLS among planners and workers, each of which shows a certificate of one authority.
#[derive(Clone)]
pub struct ClusterTls {
    server: ServerTls,
    client: Reloading<ClientTlsConfig>,
}

impl ClusterTls {
    pub fn load(certificate: PathBuf, key: PathBuf, authority: PathBuf) -> Result<Self, TlsError> {
        let files = [certificate, key, authority];
        let (for_server, for_client) = (files.clone(), files.clone());
        let server = Reloading::new(files.to_vec(), move || mutual_server(&for_server))?;
        let client = Reloading::new(files.to_vec(), move || mutual_client(&for_client))?;
        Ok(Self { server: ServerTls(server), client })
    }

    pub fn server(&self) -> ServerTls {
        self.server.clone()
    }

    /// The same `Arc` until the files change.
    pub fn client(&self) -> Arc<ClientTlsConfig> {
        self.client.current()
    }
}

fn mutual_server([certificate, key, authority]: &[PathBuf; 3]) -> Result<Served, TlsError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(authority)?);
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build();
    server(certificate, key, verifier.map_err(file_error(authority))?)
}

fn mutual_client(files: &[PathBuf; 3]) -> Result<ClientTlsConfig, TlsError> {
    // Validate the files now. tonic would do so only on connecting, after the last good ones are
    // gone.
    mutual_server(files)?;
    let [certificate, key, authority] =
        files.each_ref().map(|it| std::fs::read(it).map_err(file_error(it)));
    Ok(ClientTlsConfig::new()
        .domain_name(CLUSTER_NAME)
        .ca_certificate(Certificate::from_pem(authority?))
        .identity(Identity::from_pem(certificate?, key?)))
}

fn server(
    certificate: &Path,
    key: &Path,
    clients: Arc<dyn ClientCertVerifier>,
) -> Result<Served, TlsError> {
    let pem = std::fs::read(certificate).map_err(file_error(certificate))?;
    let chain = CertificateDer::pem_slice_iter(&pem).collect::<Result<_, _>>();
    let chain = chain.map_err(file_error(certificate))?;
    let private = PrivateKeyDer::from_pem_file(key).map_err(file_error(key))?;
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|it| it.with_client_cert_verifier(clients).with_single_cert(chain, private))
        .map_err(file_error(certificate))?;
    Ok(Served { config, chain: pem.into() })
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    CertificateDer::pem_file_iter(path).and_then(Iterator::collect).map_err(file_error(path))
}

#[expect(deprecated, reason = "ring is the one provider in this program")]
fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
