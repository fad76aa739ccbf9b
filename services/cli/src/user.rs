//! `tributary user`.

use std::io::{IsTerminal, Write, stdin, stdout};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use tributary_session::UsersFile;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Add a user or change a password, which is TRIBUTARY_NEW_PASSWORD, or is read from the
    /// terminal or from stdin
    Add {
        /// The user's name
        name: String,
        /// A group that the user is in; may be repeated [default: the groups they have]
        #[arg(long = "group", env = "TRIBUTARY_GROUP", value_name = "NAME", value_delimiter = ',')]
        groups: Option<Vec<String>>,
        #[command(flatten)]
        file: FileFlag,
    },
    /// Remove a user
    Remove {
        /// The user's name
        name: String,
        #[command(flatten)]
        file: FileFlag,
    },
    /// Print each user's name and groups
    List(FileFlag),
}

#[derive(Args)]
pub(crate) struct FileFlag {
    /// The file that a planner is given
    #[arg(long, env = "TRIBUTARY_USERS", value_name = "FILE")]
    users: PathBuf,
}

pub(crate) fn run(command: Command) -> Result<()> {
    match command {
        Command::Add { name, groups, file: FileFlag { users: path } } => {
            let password = new_password()?;
            let is_new = !path.try_exists()? || path.metadata()?.len() == 0;
            let mut users = if is_new { UsersFile::default() } else { UsersFile::read(&path)? };
            users.set(&name, &password, groups)?;
            Ok(users.write(&path)?)
        }
        Command::Remove { name, file: FileFlag { users: path } } => {
            let mut users = UsersFile::read(&path)?;
            users.remove(&name)?;
            Ok(users.write(&path)?)
        }
        Command::List(FileFlag { users: path }) => {
            for (name, groups) in UsersFile::read(&path)?.list() {
                writeln!(stdout(), "{name}\t{}", groups.join(","))?;
            }
            Ok(())
        }
    }
}

fn new_password() -> Result<String> {
    if let Some(password) = crate::flags::secret("TRIBUTARY_NEW_PASSWORD")? {
        return Ok(password);
    }
    if !stdin().is_terminal() {
        return Ok(stdin().lines().next().transpose()?.unwrap_or_default());
    }
    let password = rpassword::prompt_password("Password: ")?;
    ensure!(password == rpassword::prompt_password("Again: ")?, "the two passwords differ");
    Ok(password)
}
