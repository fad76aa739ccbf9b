//! Asks a client for its password, or for a proof that it knows it.

use pgwire::api::auth::sasl::scram::{ScramSecret, ScramServerAuth};
use pgwire::messages::startup::Authentication;
use tributary_session::{ErrorKind, Login, Method, Verifier};

use crate::Server;
use crate::error::{Error, Result, code};
use crate::limits::PASSWORD_BYTES;
use crate::request::Body;
use crate::startup::Client;
use crate::wire::Wire;

const SCRAM: &str = "SCRAM-SHA-256";
/// With channel binding: the proof also covers the certificate that the client was shown.
const SCRAM_PLUS: &str = "SCRAM-SHA-256-PLUS";

pub(crate) async fn log_in(
    wire: &mut Wire,
    server: &Server,
    client: &Client,
    name: &str,
) -> Result<Login> {
    let authenticator = &server.authenticator;
    match authenticator.method(client.chain.is_some() || server.allows_clear_passwords) {
        Method::Trust => Ok(Login::anonymous()),
        Method::Scram => scram(wire, server, client, name).await,
        Method::Password => {
            let secret = ask(wire, Authentication::CleartextPassword).await?.string()?;
            authenticator.log_in(name, secret, client.peer).await.map_err(refused)
        }
    }
}

async fn scram(wire: &mut Wire, server: &Server, client: &Client, name: &str) -> Result<Login> {
    let mut exchange = ScramServerAuth::new();
    let can_bind =
        client.chain.as_ref().is_some_and(|it| exchange.configure_certificate(it).is_ok());
    let offered = &[SCRAM_PLUS, SCRAM][usize::from(!can_bind)..];
    let mut first =
        ask(wire, Authentication::SASL(offered.iter().map(|it| (*it).into()).collect())).await?;
    let (chosen, first) = (first.string()?, first.value()?.unwrap_or_default());
    if !offered.contains(&chosen.as_str()) || (chosen == SCRAM_PLUS) != first.starts_with(b"p=") {
        return Err(Error::protocol("the client chose a SASL mechanism that was not offered"));
    }
    let (challenge, Verifier { iterations, salt, stored_key, server_key }) =
        server.authenticator.challenge(name).map_err(refused)?;
    let secret = ScramSecret::Verifier { salt, iterations, stored_key, server_key };
    let (reply, exchange) =
        exchange.on_client_first_message_with_secret(&first, secret).map_err(Error::protocol)?;
    let Body(last) = ask(wire, Authentication::SASLContinue(reply.into())).await?;
    let check = || exchange.on_client_final_message(&last).ok();
    let (login, proof) =
        server.authenticator.answer(challenge, client.peer, check).map_err(refused)?;
    wire.send(Authentication::SASLFinal(proof.into()))?;
    Ok(login)
}

async fn ask(wire: &mut Wire, question: Authentication) -> Result<Body> {
    wire.send(question)?;
    wire.flush().await?;
    match wire.receive(PASSWORD_BYTES).await? {
        (b'p', answer) => Ok(Body(answer)),
        _ => Err(Error::protocol("a password was expected")),
    }
}

fn refused(error: tributary_session::Error) -> Error {
    match error.kind {
        ErrorKind::Unauthenticated => Error::new(code::INVALID_PASSWORD, error.message()),
        _ => error.into(),
    }
}
