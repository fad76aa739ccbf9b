//! Messages that a client holds for us, and can neither alter nor pass to another user.
//!
//! The layout is a version byte, a signature, and the message. The signature also covers the
//! holder's name, which is not stored.

use std::time::{SystemTime, UNIX_EPOCH};

use prost::Message;
use tributary_proto::{CancelOrder, LoginToken, PreparedHandle, QueryTicket, SessionCookie};
use tributary_transport::ClusterKey;

const VERSION: u8 = 1;
const SIGNATURE_BYTES: usize = 32;

pub trait Sealed: Message + Default {
    /// Signed with the message, so that one kind of message cannot be used as another.
    const PURPOSE: &str;

    fn seal(&self, key: &ClusterKey, holder: &str) -> Vec<u8> {
        let body = self.encode_to_vec();
        let signature = key.sign(Self::PURPOSE, &signed_text(holder, &body));
        [&[VERSION], signature.as_slice(), &body].concat()
    }

    fn unseal(sealed: &[u8], key: &ClusterKey, holder: &str) -> Option<Self> {
        let (signature, body) = split(sealed)?;
        key.verify(Self::PURPOSE, &signed_text(holder, body), signature)
            .then(|| Self::decode(body).ok())?
    }

    /// Decodes the message without verifying it, to find out who its holder is.
    fn peek(sealed: &[u8]) -> Option<Self> {
        Self::decode(split(sealed)?.1).ok()
    }
}

fn split(sealed: &[u8]) -> Option<(&[u8; SIGNATURE_BYTES], &[u8])> {
    sealed.strip_prefix(&[VERSION])?.split_first_chunk()
}

fn signed_text(holder: &str, body: &[u8]) -> Vec<u8> {
    [&(holder.len() as u64).to_le_bytes(), holder.as_bytes(), body].concat()
}

impl Sealed for QueryTicket {
    const PURPOSE: &str = "ticket";
}

impl Sealed for PreparedHandle {
    const PURPOSE: &str = "prepared statement";
}

impl Sealed for SessionCookie {
    const PURPOSE: &str = "session";
}

impl Sealed for LoginToken {
    const PURPOSE: &str = "login";
}

impl Sealed for CancelOrder {
    const PURPOSE: &str = "cancel";
}

/// The current time, in the unit of expiry times.
pub fn unix_seconds() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_secs())
}
