//! What a server lacks for logical replication, and the statements that supply it.

use std::sync::Arc;

use itertools::Itertools;
use postgres_protocol::escape::escape_identifier;
use serde::Deserialize;
use tributary_catalog::TableName;
use tributary_connector_api::change_log::Preparation;
use tributary_connector_common::ConnectorError;

use super::identity::{Found, partial_publication};
use crate::server::Server;
use crate::wire::not_postgres;

const MIN_VERSION: u32 = 150_000;
/// Amazon RDS grants a role in place of the attribute.
const SETTINGS: &str = "SELECT current_setting('server_version_num')::int AS version, \
    pg_is_in_recovery() AS is_standby, current_setting('wal_level') = 'logical' AS is_logical, \
    current_setting('synchronous_standby_names') ~ '\\*|\\mtributary\\M' AS would_wait_for_us, \
    rolname AS role, rolreplication OR rolsuper OR EXISTS (SELECT FROM pg_roles r \
    WHERE r.rolname = 'rds_replication' AND pg_has_role(r.oid, 'MEMBER')) AS may_replicate \
    FROM pg_roles WHERE rolname = current_user";

#[derive(Deserialize)]
struct Settings {
    version: u32,
    is_standby: bool,
    is_logical: bool,
    would_wait_for_us: bool,
    role: String,
    may_replicate: bool,
}

pub(super) async fn of(
    server: &Arc<Server>,
    publication: &str,
    tables: &[TableName],
) -> Result<Preparation, ConnectorError> {
    let settings: Settings = server.records(SETTINGS).await?.pop().ok_or_else(not_postgres)?;
    let hopeless =
        |why: &str| Preparation { obstacles: vec![why.to_owned()], ..Default::default() };
    if settings.version < MIN_VERSION {
        return Ok(hopeless("following changes needs PostgreSQL 15 or later"));
    }
    if settings.is_standby {
        return Ok(hopeless("the server is a standby; follow its primary"));
    }
    let (mut obstacles, mut statements) = (Vec::new(), Vec::new());
    if settings.would_wait_for_us {
        let why = "synchronous_standby_names matches the replicator, so commits would wait for it; \
                   name the standbys instead";
        obstacles.push(why.to_owned());
    }
    if !settings.is_logical {
        obstacles.push("wal_level is not logical".to_owned());
        statements.push("ALTER SYSTEM SET wal_level = logical; -- Then restart the server.".into());
    }
    if !settings.may_replicate {
        obstacles.push(format!("the role {:?} may not replicate", settings.role));
        statements.push(format!("ALTER ROLE {} REPLICATION;", escape_identifier(&settings.role)));
    }
    let found = Found::now(server, publication, tables).await?;
    let (tables, quoted) = (found.tables().collect_vec(), escape_identifier(publication));
    let missing = tables.iter().flatten().flat_map(|it| it.unpublished()).unique().join(", ");
    match &found.publication {
        None => {
            obstacles.push(format!("there is no publication {publication:?}"));
            let clause = if missing.is_empty() { "" } else { " FOR TABLE " };
            statements.push(format!("CREATE PUBLICATION {quoted}{clause}{missing};"));
        }
        // Widening it could publish updates of a table that has no replica identity.
        Some(it) if !it.has_all_operations => obstacles.push(partial_publication(publication)),
        Some(_) if missing.is_empty() => {}
        Some(_) => statements.push(format!("ALTER PUBLICATION {quoted} ADD TABLE {missing};")),
    }
    Ok(Preparation {
        obstacles,
        statements,
        refusals: tables.into_iter().map(Result::err).collect(),
    })
}
