//! `tributary check` and `tributary discover`.

use std::io::{Write, stdout};

use anyhow::{Result, ensure};
use clap::Args;
use tributary_discovery::{Manifests, manifests_for_url, resolve};
use tributary_session::{Finding, Warning};

use crate::flags::InputFlags;
use crate::planner::validation_service;

#[derive(Args)]
pub(crate) struct DiscoverFlags {
    /// A database's URL, or the path of a SQLite file or a folder; NAME= before it names the schema
    url: String,
}

pub(crate) async fn check(flags: InputFlags) -> Result<()> {
    let (federation, report) = resolve(Manifests::load(&flags.required()?)?).await;
    let service = validation_service().await?;
    let findings = service.examine(&federation.catalog);
    let mut text = report.to_string();
    for Finding { kind, resource, outcome } in &findings {
        text += &match outcome {
            Ok(()) => format!("{kind} {resource}: ok\n"),
            Err(fault) => format!("{kind} {resource}: FAILED: {fault}\n"),
        };
    }
    for Warning { policy, message } in service.void_restrictions(&federation.catalog) {
        text += &format!("AccessPolicy {policy}: warning: {message}\n");
    }
    let printed = stdout().write_all(text.as_bytes());
    ensure!(
        report.is_ok() && findings.iter().all(|finding| finding.outcome.is_ok()),
        "the check found faults"
    );
    Ok(printed?)
}

pub(crate) async fn discover(flags: DiscoverFlags) -> Result<()> {
    let manifests = manifests_for_url(&flags.url).await?;
    Ok(stdout().write_all(manifests.as_bytes())?)
}
