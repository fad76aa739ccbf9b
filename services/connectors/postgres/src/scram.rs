//! Logging in by SCRAM, bound to the TLS channel where the server offers that.
//!
//! Binding proves that whoever holds the certificate also knows the password's verifier, so it shuts
//! out a man in the middle even when no authority vouches for the certificate.

use der::asn1::AnyRef;
use der::{Decode, SliceReader};
use postgres_protocol::authentication::sasl::{
    ChannelBinding as Binding, SCRAM_SHA_256, SCRAM_SHA_256_PLUS, ScramSha256,
};
use postgres_protocol::message::frontend;
use ring::digest::{SHA256, SHA384, SHA512, digest};
use rustls::pki_types::alg_id;
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;

use crate::login::{challenge, misconfigured};
use crate::wire::{Wire, has_sqlstate, not_postgres};

pub(crate) const BINDING_FAILED: &str = "channel binding failed";
const WRONG_PASSWORD: &str = "28P01";

/// Whether the server's list of SASL mechanisms has the one that binds the channel.
pub(crate) fn offers_binding(mechanisms: &[u8]) -> bool {
    mechanisms.split(|&byte| byte == 0).any(|name| name == SCRAM_SHA_256_PLUS.as_bytes())
}

/// `end_point` is the hash of the server's certificate, if the login is to be bound to it.
pub(crate) async fn log_in(
    wire: &mut Wire,
    password: &[u8],
    end_point: Option<Vec<u8>>,
) -> Result<(), ConnectorError> {
    let Some(end_point) = end_point else {
        return exchange(wire, password, SCRAM_SHA_256, Binding::unsupported()).await;
    };
    let binding = Binding::tls_server_end_point(end_point);
    exchange(wire, password, SCRAM_SHA_256_PLUS, binding).await.map_err(|failure| {
        if failure.fault == Fault::Misconfigured && !has_sqlstate(&failure, WRONG_PASSWORD) {
            return misconfigured(format!("{BINDING_FAILED}: {}", failure.message));
        }
        failure
    })
}

async fn exchange(
    wire: &mut Wire,
    password: &[u8],
    mechanism: &str,
    binding: Binding,
) -> Result<(), ConnectorError> {
    let mut scram = ScramSha256::new(password, binding);
    wire.send(|to| frontend::sasl_initial_response(mechanism, scram.message(), to)).await?;
    let (11, salt) = challenge(wire).await? else { return Err(not_postgres()) };
    scram.update(salt).map_err(misconfigured)?;
    wire.send(|to| frontend::sasl_response(scram.message(), to)).await?;
    let (12, proof) = challenge(wire).await? else { return Err(not_postgres()) };
    scram.finish(proof).map_err(misconfigured)
}

/// `tls-server-end-point` of RFC 5929: the certificate's hash, by the function that its signature
/// uses, or by SHA-256 in place of a weaker one. `None` if its signature names no hash.
pub(crate) fn end_point(certificate: &[u8]) -> Option<Vec<u8>> {
    let mut fields = SliceReader::new(AnyRef::from_der(certificate).ok()?.value()).ok()?;
    let _signed_part = AnyRef::decode(&mut fields).ok()?;
    let algorithm = AnyRef::decode(&mut fields).ok()?;
    let is_among = |known: &[&[u8]]| known.contains(&algorithm.value());
    let function = if is_among(&[&alg_id::ED25519, &alg_id::ED448]) {
        return None;
    } else if is_among(&[&alg_id::ECDSA_SHA384, &alg_id::RSA_PKCS1_SHA384, &alg_id::RSA_PSS_SHA384])
    {
        &SHA384
    } else if is_among(&[&alg_id::ECDSA_SHA512, &alg_id::RSA_PKCS1_SHA512, &alg_id::RSA_PSS_SHA512])
    {
        &SHA512
    } else {
        &SHA256
    };
    Some(digest(function, certificate).as_ref().to_vec())
}
