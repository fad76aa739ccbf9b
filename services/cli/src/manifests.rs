//! `tributary check` and `tributary discover`.

use std::io::{Write, stdout};

use anyhow::{Result, ensure};
use clap::Args;
use tributary_discovery::{Manifests, manifests_for_url, resolve};

use crate::flags::InputFlags;

#[derive(Args)]
pub(crate) struct DiscoverFlags {
    /// A database's URL, or the path of a SQLite file or a folder; NAME= before it names the schema
    url: String,
}

pub(crate) async fn check(flags: InputFlags) -> Result<()> {
    let (_, report) = resolve(Manifests::load(&flags.required()?)?).await;
    let printed = write!(stdout(), "{report}");
    ensure!(report.is_ok(), "the check found faults");
    Ok(printed?)
}

pub(crate) fn discover(flags: DiscoverFlags) -> Result<()> {
    Ok(stdout().write_all(manifests_for_url(&flags.url)?.as_bytes())?)
}
