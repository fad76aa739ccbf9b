//! What the headers of a call say of its caller, and what the headers of the reply say back.

use std::net::IpAddr;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use tonic::Code;
use tonic::metadata::{KeyAndValueRef, MetadataMap};
use tributary_execution::ClusterKey;
use tributary_proto::SessionCookie;
use tributary_telemetry::Span;

use crate::identity::Identity;
use crate::sealed::Sealed;
use crate::{Authenticator, Choices, Error, Result, Session};

/// A setting's header is this and its name.
pub const HEADER_PREFIX: &str = "x-tributary-";
/// On the call that fetches a ticket, it asks for a last message whose metadata is the query's profile.
pub const PROFILE_HEADER: &str = "tributary-profile";
const COOKIE_NAME: &str = "tributary_session";
/// The cookie of a session that has set nothing. Every client is offered it, so that by the time
/// of a `SET` we know whether this one keeps cookies.
const BLANK_COOKIE: &str = "blank";

pub(super) struct Caller {
    pub session: Session,
    pub keeps_cookies: bool,
    /// The settings that the call's cookie held.
    arrived_with: Choices,
    pub token: Option<String>,
}

impl Caller {
    /// `reply` gets any header that a refusal must carry.
    pub(super) async fn identify(
        headers: &MetadataMap,
        peer: Option<IpAddr>,
        authenticator: &Authenticator,
        reply: &mut MetadataMap,
    ) -> Result<Self> {
        let authorization = headers.get("authorization").and_then(|value| value.to_str().ok());
        let Identity { user, token } = authenticator.identify(authorization, peer).await?;
        let cookie = cookie(headers);
        let kept = match cookie {
            None | Some(BLANK_COOKIE) => Choices::default(),
            Some(text) => unseal_cookie(text, authenticator.key(), &user.name)
                .inspect_err(|_| set_cookie(reply, BLANK_COOKIE))?,
        };
        let session = Session {
            user,
            kept: kept.clone(),
            given: header_choices(headers)?,
            trace: Span::remote(|name| headers.get(name)?.to_str().ok()),
            is_profiled: headers.contains_key(PROFILE_HEADER),
        };
        Ok(Self { session, keeps_cookies: cookie.is_some(), arrived_with: kept, token })
    }

    pub(super) fn name(&self) -> &str {
        &self.session.user.name
    }

    /// Whether this call changed the session, for a client that may not keep the change.
    pub(super) fn may_lose_change(&self) -> bool {
        !self.keeps_cookies && self.session.kept != self.arrived_with
    }

    /// Undoes and refuses a change that the client may not keep.
    pub(super) fn refuse_lost_change(&mut self) -> Result<()> {
        if self.may_lose_change() {
            self.session.kept = self.arrived_with.clone();
            return Err(cookies_needed());
        }
        Ok(())
    }

    pub(super) fn write_reply(&self, key: &ClusterKey, reply: &mut MetadataMap) {
        if let Some(Ok(token)) = self.token.as_ref().map(|token| format!("Bearer {token}").parse())
        {
            reply.insert("authorization", token);
        }
        let changed = self.session.kept != self.arrived_with;
        if changed && self.session.kept != Choices::default() {
            let cookie = SessionCookie { settings: self.session.kept.to_wire() };
            set_cookie(reply, &BASE64_URL_SAFE_NO_PAD.encode(cookie.seal(key, self.name())));
        } else if changed || !self.keeps_cookies {
            set_cookie(reply, BLANK_COOKIE);
        }
    }
}

pub(super) fn cookies_needed() -> Error {
    let message = format!(
        "SET needs a client that keeps cookies, and this one sent none. Turn them on (in ADBC, \
         adbc.flight.sql.rpc.with_cookie_middleware), or send the header {HEADER_PREFIX}NAME"
    );
    Error::new(Code::FailedPrecondition, message)
}

fn cookie(headers: &MetadataMap) -> Option<&str> {
    let lines = headers.get_all("cookie").iter().filter_map(|line| line.to_str().ok());
    let mut pairs = lines.flat_map(|line| line.split(';')).filter_map(|pair| pair.split_once('='));
    pairs
        .find(|(name, _)| name.trim() == COOKIE_NAME)
        .map(|(_, value)| value.trim_matches([' ', '"']))
}

fn set_cookie(reply: &mut MetadataMap, value: &str) {
    if let Ok(cookie) = format!("{COOKIE_NAME}={value}").parse() {
        reply.insert("set-cookie", cookie);
    }
}

fn unseal_cookie(text: &str, key: &ClusterKey, user: &str) -> Result<Choices> {
    let sealed = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
    let cookie = SessionCookie::unseal(&sealed, key, user).ok_or_else(|| {
        let message = "the session's cookie is not valid on this planner, so its settings are \
                       lost; SET them again";
        Error::new(Code::PermissionDenied, message)
    })?;
    Choices::from_wire(&cookie.settings)
}

fn header_choices(headers: &MetadataMap) -> Result<Choices> {
    let mut choices = Choices::default();
    for header in headers.iter() {
        if let KeyAndValueRef::Ascii(name, value) = header
            && let Some(setting) = name.as_str().strip_prefix(HEADER_PREFIX)
        {
            choices.set(setting.parse()?, &String::from_utf8_lossy(value.as_encoded_bytes()))?;
        }
    }
    Ok(choices)
}
