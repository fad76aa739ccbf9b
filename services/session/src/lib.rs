//! What a client can do with SQL, whatever protocol it speaks: describe, bind, execute and cancel.
//!
//! A front end asks the [`Authenticator`] who is calling, and makes a [`Session`] for that user. The
//! [`QueryService`] parses a statement and binds it against the user's [`Namespace`]: the tables that
//! this user may see. That gives a [`Portal`], which it executes through the coordinator.
//!
//! This crate knows no protocol, and does not know where operators run. It keeps no essential
//! state: the client holds that as [`Sealed`] messages, so any planner with the same key can serve
//! the client's next call.

mod advice;
mod attempt;
mod bind;
mod bound;
mod builtin;
mod cancel;
mod cancel_keys;
mod copying;
mod endpoints;
mod error;
mod examine;
mod execute;
mod failed;
mod freshness;
mod history;
mod identity;
mod introspection;
pub mod limits;
mod namespace;
mod output;
mod overlap;
mod pg_type;
mod plan_cache;
pub mod postgres;
mod record;
mod redact;
mod refresh;
mod resource_groups;
mod sealed;
mod service;
mod session;
mod settings;
mod sql;
mod time_travel;
mod unoffered;
mod wide_numeric;

pub use advice::Estimate;
pub use bind::{Description, Portal, Request, new_query_id};
pub use builtin::batch;
pub use builtin::types::{SqlType, sql_type};
pub use cancel::{Peers, Reach};
pub use cancel_keys::CancelKey;
pub use copying::Extract;
pub use endpoints::Presentation;
pub use error::{Error, ErrorKind, Result};
pub use examine::Finding;
pub use execute::Rows;
pub use identity::{
    Authenticator, Challenge, FirstUser, Identity, Login, Method, OidcConfig, User, Users,
    UsersFile, Verifier,
};
pub use introspection::{Attribute, Constraint, Directory, Reference, Relation};
pub use namespace::{Entry, Namespace};
pub use output::{convert, plain_type};
pub use overlap::Warning;
pub use pg_type::PgType;
pub use resource_groups::ResourceGroups;
pub use sealed::{Sealed, unix_seconds};
pub use service::{QueryService, ServiceConfig};
pub use session::Session;
pub use settings::{Defaults, Setting, SettingValues};
pub use sql::Change;
pub use sql::parameters::adapt as adapt_parameters;
pub use tributary_sql::{functions, split_statements};
