//! What a session on PostgreSQL's port has beyond any other: PostgreSQL's variables, its statements
//! for transactions, cursors and `COPY`, and its names and types for parameters and results.

mod columns;
mod command;
mod prepare;
mod sqlstate;
mod variable_table;
mod variables;

pub use columns::ResultColumn;
pub use command::{Command, CopyFormat, CopyOptions, Direction, Fetch, Sql};
pub use prepare::{Parameter, Prepared};
pub use tributary_sql::Assignment;
pub use variables::{Backend, Shown};
