//! `tributary check` and `tributary discover`.

use std::io::{Write, stdout};

use anyhow::{Result, ensure};
use clap::Args;
use tributary_discovery::{Manifests, manifests_for_url, resolve};
use tributary_replicator::Checked;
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
    let mut are_copies_ok = true;
    for (name, declared) in &report.materializations {
        let checked = tributary_replicator::check(name, declared, &federation, &service).await;
        are_copies_ok &= checked.fault.is_none();
        text += &describe_copy(name, checked);
    }
    let printed = stdout().write_all(text.as_bytes());
    ensure!(
        report.is_ok() && are_copies_ok && findings.iter().all(|finding| finding.outcome.is_ok()),
        "the check found faults"
    );
    Ok(printed?)
}

fn describe_copy(name: &str, Checked { fault, tables, statements }: Checked) -> String {
    let state = fault.map_or("ok".to_owned(), |why| format!("FAILED: {why}"));
    let mut text = format!("Materialization {name}: {state}\n");
    for (table, state) in tables {
        text +=
            &format!("  {table}: {}\n", state.unwrap_or_else(|why| format!("not copied: {why}")));
    }
    if !statements.is_empty() {
        text += "  An administrator must run this in the source's database:\n";
        text.extend(statements.iter().map(|it| format!("    {it}\n")));
    }
    text
}

pub(crate) async fn discover(flags: DiscoverFlags) -> Result<()> {
    let manifests = manifests_for_url(&flags.url).await?;
    Ok(stdout().write_all(manifests.as_bytes())?)
}
