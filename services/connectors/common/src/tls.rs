//! How each of libpq's TLS modes checks a server's certificate, and our client certificate.

use std::fmt;
use std::sync::{Arc, LazyLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error};
use rustls::{InconsistentKeys, RootCertStore, SignatureScheme};
use tributary_connector_api::Fault;
use tributary_crds::{ChannelBinding, Credential, DatabaseSpec, Secrets, Tls, TlsMode};

use crate::ConnectorError;

static SYSTEM_AUTHORITIES: LazyLock<Vec<CertificateDer<'static>>> =
    LazyLock::new(|| rustls_native_certs::load_native_certs().certs);

#[derive(Clone, Debug)]
pub struct Policy {
    pub mode: TlsMode,
    /// `None` means the system's authorities.
    authorities: Option<Vec<CertificateDer<'static>>>,
    pub channel_binding: ChannelBinding,
    pub identity: Option<Arc<Identity>>,
}

/// A client certificate's chain and its private key, as PEM.
pub struct Identity {
    pub chain: String,
    pub key: String,
    certified: Arc<CertifiedKey>,
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity").finish_non_exhaustive()
    }
}

impl Policy {
    pub fn new(spec: &DatabaseSpec, secrets: &Secrets) -> Result<Self, ConnectorError> {
        Self::of(spec.tls.clone().unwrap_or_default(), secrets)
    }

    pub fn of(tls: Tls, secrets: &Secrets) -> Result<Self, ConnectorError> {
        let pem = |at: Option<Credential>| secrets.get(&at?);
        let authorities = pem(tls.ca).map(|ca| certificates(ca, "tls.ca")).transpose()?;
        let identity = pem(tls.certificate).zip(pem(tls.key));
        let identity = identity.map(|(chain, key)| Identity::new(chain, key)).transpose()?;
        Ok(Self {
            mode: tls.mode,
            authorities,
            channel_binding: tls.channel_binding.unwrap_or_default(),
            identity: identity.map(Arc::new),
        })
    }

    /// As in libpq, `require` also checks the issuer if authorities are given.
    pub fn checks_issuer(&self) -> bool {
        match self.mode {
            TlsMode::Disable | TlsMode::Allow | TlsMode::Prefer => false,
            TlsMode::Require => self.authorities.is_some(),
            TlsMode::VerifyCa | TlsMode::VerifyFull => true,
        }
    }

    pub fn checks_name(&self) -> bool {
        self.mode == TlsMode::VerifyFull
    }

    pub fn authorities(&self) -> &[CertificateDer<'static>] {
        self.authorities.as_deref().unwrap_or_else(|| &SYSTEM_AUTHORITIES)
    }

    /// Whether to encrypt the first attempt to connect, and whether to encrypt a second attempt, if
    /// one follows a refusal.
    pub fn attempts(&self) -> (bool, Option<bool>) {
        match self.mode {
            TlsMode::Disable => (false, None),
            TlsMode::Allow => (false, Some(true)),
            TlsMode::Prefer => (true, Some(false)),
            TlsMode::Require | TlsMode::VerifyCa | TlsMode::VerifyFull => (true, None),
        }
    }

    pub fn client_config(&self) -> Result<ClientConfig, Error> {
        let provider = provider();
        let algorithms = provider.signature_verification_algorithms;
        let verifier = Verifier { policy: self.clone(), algorithms };
        let config = ClientConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let Some(identity) = &self.identity else { return Ok(config.with_no_client_auth()) };
        let resolver = SingleCertAndKey::from(Arc::clone(&identity.certified));
        Ok(config.with_client_cert_resolver(Arc::new(resolver)))
    }
}

impl Identity {
    fn new(chain: &str, key: &str) -> Result<Self, ConnectorError> {
        let unfit = |why: &str| ConnectorError::new(Fault::Misconfigured, format!("tls.key {why}"));
        let parsed = PrivateKeyDer::from_pem_slice(key.as_bytes())
            .map_err(|_| unfit("must hold a PEM private key that is not encrypted"))?;
        let signer = provider().key_provider.load_private_key(parsed);
        let signer = signer.map_err(|error| unfit(&format!("is unusable: {error}")))?;
        let certified = CertifiedKey::new(certificates(chain, "tls.certificate")?, signer);
        // Only a mismatch counts. The check also fails for a version 1 certificate, which servers
        // accept.
        if certified.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
            return Err(unfit("is not the key of tls.certificate"));
        }
        Ok(Self { chain: chain.to_owned(), key: key.to_owned(), certified: Arc::new(certified) })
    }
}

#[expect(deprecated, reason = "ring is the one provider in this program")]
fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn certificates(pem: &str, field: &str) -> Result<Vec<CertificateDer<'static>>, ConnectorError> {
    let unfit =
        || ConnectorError::new(Fault::Misconfigured, format!("{field} must hold PEM certificates"));
    CertificateDer::pem_slice_iter(pem.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|certificates| !certificates.is_empty())
        .ok_or_else(unfit)
}

#[derive(Debug)]
struct Verifier {
    policy: Policy,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if !self.policy.checks_issuer() {
            return Ok(ServerCertVerified::assertion());
        }
        let (parsed, authorities) =
            (ParsedCertificate::try_from(end_entity)?, self.policy.authorities());
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities.iter().cloned());
        let all = self.algorithms.all;
        match verify_server_cert_signed_by_trust_anchor(&parsed, &roots, intermediates, now, all) {
            // OpenSSL marks a self-signed certificate as an authority, which rustls will not take
            // for a server's. Its dates are checked before that.
            Err(Error::InvalidCertificate(CertificateError::Other(_)))
                if authorities.contains(end_entity) => {}
            verdict => verdict?,
        }
        if self.policy.checks_name() {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.if_checking(|| {
            verify_tls12_signature(message, certificate, signature, &self.algorithms)
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.if_checking(|| {
            verify_tls13_signature(message, certificate, signature, &self.algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl Verifier {
    /// A signature by an unverified key proves nothing, unless the login must be bound to that key.
    /// Checking it anyway would refuse the version 1 certificates that libpq accepts.
    fn if_checking(
        &self,
        check: impl FnOnce() -> Result<HandshakeSignatureValid, Error>,
    ) -> Result<HandshakeSignatureValid, Error> {
        let is_bound = self.policy.channel_binding == ChannelBinding::Require;
        if self.policy.checks_issuer() || is_bound {
            check()
        } else {
            Ok(HandshakeSignatureValid::assertion())
        }
    }
}
