//! Reads the caller's identity and settings from request headers, and writes the reply headers.

use std::net::IpAddr;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use tonic::metadata::{KeyAndValueRef, MetadataMap};
use tributary_proto::SessionCookie;
use tributary_session::{Authenticator, ErrorKind, Identity, Sealed, Session, SettingValues};
use tributary_telemetry::Span;
use tributary_transport::ClusterKey;

use crate::error::{Error, Result};

/// The header for a setting is this prefix followed by the setting's name.
pub const HEADER_PREFIX: &str = "x-tributary-";
/// On the call that fetches a ticket, this header asks for a final message whose metadata is the
/// query's profile.
pub const PROFILE_HEADER: &str = "tributary-profile";
const COOKIE_NAME: &str = "tributary_session";
/// The value of the cookie of a session whose settings have been reset.
const BLANK_COOKIE: &str = "blank";
/// Every client is offered this cookie, so that by the time of a `SET` we know whether the client
/// keeps cookies. It is separate from the session cookie because ADBC stores a reply's cookies
/// again when its garbage collector finds the call, which would undo a later `SET`.
const PROBE_NAME: &str = "tributary_probe";

pub(crate) struct Caller {
    pub session: Session,
    pub keeps_cookies: bool,
    pub is_jdbc: bool,
    /// Go's Flight client, which ADBC uses, takes no cookie from the reply to an update.
    pub drops_cookies_of_updates: bool,
    /// The settings that the call's cookie held.
    arrived_with: SettingValues,
    pub token: Option<String>,
}

impl Caller {
    /// If the caller is rejected, any header that the error must carry is added to `reply`.
    pub(crate) async fn identify(
        headers: &MetadataMap,
        peer: Option<IpAddr>,
        authenticator: &Authenticator,
        reply: &mut MetadataMap,
    ) -> Result<Self> {
        let authorization = headers.get("authorization").and_then(|value| value.to_str().ok());
        let Identity { user, token } = authenticator.identify(authorization, peer).await?;
        let kept = match cookie(headers, COOKIE_NAME) {
            None | Some(BLANK_COOKIE) => SettingValues::default(),
            Some(text) => unseal_cookie(text, authenticator.key(), &user.name)
                .inspect_err(|_| set_cookie(reply, COOKIE_NAME, BLANK_COOKIE))?,
        };
        let session = Session {
            user,
            settings: kept.clone(),
            overrides: header_settings(headers)?,
            describe_override: |setting| format!("the header {HEADER_PREFIX}{setting}"),
            trace: Span::remote(|name| headers.get(name)?.to_str().ok()),
            is_profiled: headers.contains_key(PROFILE_HEADER),
            backend: None,
        };
        let agent = headers.get("user-agent").and_then(|value| value.to_str().ok()).unwrap_or("");
        Ok(Self {
            session,
            keeps_cookies: [COOKIE_NAME, PROBE_NAME].iter().any(|it| cookie(headers, it).is_some()),
            // The JDBC driver does not name itself, so any Java gRPC client is assumed to be JDBC.
            is_jdbc: agent.contains("grpc-java"),
            drops_cookies_of_updates: agent.contains("grpc-go"),
            arrived_with: kept,
            token,
        })
    }

    pub(crate) fn name(&self) -> &str {
        &self.session.user.name
    }

    /// Whether this call changed the session, for a client that may not keep the change.
    pub(crate) fn may_lose_change(&self) -> bool {
        !self.keeps_cookies && self.session.settings != self.arrived_with
    }

    /// Undoes and refuses a change that the client may not keep.
    pub(crate) fn refuse_lost_change(&mut self) -> Result<()> {
        if self.may_lose_change() {
            self.session.settings = self.arrived_with.clone();
            return Err(cookies_needed());
        }
        Ok(())
    }

    /// Like [`Self::refuse_lost_change`], for a statement that was run as an update.
    pub(crate) fn refuse_lost_update(&mut self) -> Result<()> {
        self.refuse_lost_change()?;
        if self.drops_cookies_of_updates && self.session.settings != self.arrived_with {
            self.session.settings = self.arrived_with.clone();
            let message = "this driver drops the cookie that keeps a setting when the statement \
                           is run as an update; run it as a query (in Python, with execute)";
            return Err(Error::new(ErrorKind::FailedPrecondition, message));
        }
        Ok(())
    }

    pub(crate) fn write_reply(&self, key: &ClusterKey, reply: &mut MetadataMap) {
        if let Some(Ok(token)) = self.token.as_ref().map(|token| format!("Bearer {token}").parse())
        {
            reply.insert("authorization", token);
        }
        let changed = self.session.settings != self.arrived_with;
        if changed && self.session.settings != SettingValues::default() {
            let cookie = SessionCookie { settings: self.session.settings.to_wire() };
            let sealed = BASE64_URL_SAFE_NO_PAD.encode(cookie.seal(key, self.name()));
            set_cookie(reply, COOKIE_NAME, &sealed);
        } else if changed {
            set_cookie(reply, COOKIE_NAME, BLANK_COOKIE);
        } else if !self.keeps_cookies {
            set_cookie(reply, PROBE_NAME, "1");
        }
    }
}

pub(crate) fn cookies_needed() -> Error {
    let message = format!(
        "SET needs a client that keeps cookies, and this one sent none. Turn them on (in ADBC, \
         adbc.flight.sql.rpc.with_cookie_middleware), or send the header {HEADER_PREFIX}NAME"
    );
    Error::new(ErrorKind::FailedPrecondition, message)
}

fn cookie<'h>(headers: &'h MetadataMap, wanted: &str) -> Option<&'h str> {
    let lines = headers.get_all("cookie").iter().filter_map(|line| line.to_str().ok());
    let mut pairs = lines.flat_map(|line| line.split(';')).filter_map(|pair| pair.split_once('='));
    pairs.find(|(name, _)| name.trim() == wanted).map(|(_, value)| value.trim_matches([' ', '"']))
}

fn set_cookie(reply: &mut MetadataMap, name: &str, value: &str) {
    if let Ok(cookie) = format!("{name}={value}").parse() {
        reply.insert("set-cookie", cookie);
    }
}

fn unseal_cookie(text: &str, key: &ClusterKey, user: &str) -> Result<SettingValues> {
    let sealed = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
    let cookie = SessionCookie::unseal(&sealed, key, user).ok_or_else(|| {
        let message = "the session's cookie is not valid on this planner, so its settings are \
                       lost; SET them again";
        Error::new(ErrorKind::PermissionDenied, message)
    })?;
    Ok(SettingValues::from_wire(&cookie.settings)?)
}

fn header_settings(headers: &MetadataMap) -> Result<SettingValues> {
    let mut settings = SettingValues::default();
    for header in headers.iter() {
        if let KeyAndValueRef::Ascii(name, value) = header
            && let Some(setting) = name.as_str().strip_prefix(HEADER_PREFIX)
        {
            settings.set(setting.parse()?, &String::from_utf8_lossy(value.as_encoded_bytes()))?;
        }
    }
    Ok(settings)
}
