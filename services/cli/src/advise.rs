//! `tributary advise`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use itertools::Itertools;
use serde_json::{Value, json};
use tributary_crds::API_VERSION;
use tributary_discovery::{Live, Role};
use tributary_federation::Federation;
use tributary_planner::PlannerConfig;
use tributary_session::{Estimate, split_statements};

use crate::flags::{InputFlags, ResourceFlags};

/// A copy that saves less than this share of all the queries' time is not advised.
const MIN_SHARE: f64 = 0.05;

#[derive(Args)]
pub(crate) struct Flags {
    /// A planner's log, in text or JSON, or a file of SQL statements; standard input if there is none
    #[arg(value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The folder or bucket to name as the store
    #[arg(long, env = "TRIBUTARY_STORE", value_name = "PATH", default_value = "copies")]
    store: String,
    #[command(flatten)]
    inputs: InputFlags,
}

/// What the copy of one DataSource would do for the queries that would read it.
#[derive(Default)]
struct Advice {
    tables: BTreeSet<String>,
    queries: usize,
    seconds: f64,
    seconds_with_copies: f64,
}

pub(crate) async fn run(flags: Flags) -> Result<()> {
    let mut counts = BTreeMap::<_, usize>::new();
    let paths = if flags.logs.is_empty() { vec![PathBuf::from("/dev/stdin")] } else { flags.logs };
    for path in &paths {
        statements(path)?.into_iter().for_each(|sql| *counts.entry(sql).or_default() += 1);
    }
    let discovery = Live::start(flags.inputs.required()?, Role::Planner).await?;
    let resources = ResourceFlags::default().resources();
    let service = PlannerConfig::alone(discovery.clone(), resources).assemble()?;

    let (mut advice, mut whole) = (BTreeMap::<_, Advice>::new(), Advice::default());
    for (sql, count) in counts {
        match service.estimate(&sql) {
            Ok(Some(estimate)) => {
                whole.add(&estimate, count);
                for (source, tables) in &estimate.tables {
                    let own = advice.entry(source.clone()).or_default();
                    own.tables.extend(tables.iter().cloned());
                    own.add(&estimate, count);
                }
            }
            Ok(None) => {}
            Err(error) => eprintln!("skipped {:?}: {error}", &sql[..sql.floor_char_boundary(60)]),
        }
    }
    ensure!(whole.queries > 0, "found no query that could be priced");
    advice.retain(|_, it| it.seconds - it.seconds_with_copies >= whole.seconds * MIN_SHARE);
    let federation = discovery.current();
    let documents = advice.iter().map(|(source, it)| it.as_yaml(source, &flags.store, &federation));
    let text = match documents.collect_vec() {
        none if none.is_empty() => {
            format!("# No Materialization would pay for these {} queries.\n", whole.queries)
        }
        documents => documents.join("---\n"),
    };
    Ok(stdout().write_all(text.as_bytes())?)
}

impl Advice {
    fn add(&mut self, estimate: &Estimate, count: usize) {
        self.queries += count;
        self.seconds += estimate.seconds * count as f64;
        self.seconds_with_copies += estimate.seconds_with_copies * count as f64;
    }

    /// Each value is written as JSON, which is YAML too.
    fn as_yaml(&self, source: &str, store: &str, federation: &Federation) -> String {
        let Self { tables, queries, seconds, seconds_with_copies } = self;
        let catalog = &federation.catalog;
        let own = catalog
            .sources
            .values()
            .filter(|it| it.resource == source)
            .flat_map(|it| it.tables.values());
        let mut engines = own.filter_map(|it| federation.connector(&it.authority.engine).ok());
        let (refresh, remark) = match engines.next().and_then(|it| it.change_log()) {
            Some(_) => ("{mode: changes}", "`tributary check` prints the SQL that it needs."),
            None => {
                ("{mode: full, interval: 10m}", "Queries read it only if they set max_staleness.")
            }
        };
        let (name, gain) = (json!(format!("{source}-copy")), seconds / seconds_with_copies);
        let (source, store) = (json!(source), json!(store));
        let tables = json!(tables.iter().map(|it| globset::escape(it)).collect_vec());
        format!(
            "# Expected gain: {queries} queries would take {seconds_with_copies:.2} s in place of \
             {seconds:.2} s, which is {gain:.1} times as fast.\n\
             # {remark}\n\
             apiVersion: {API_VERSION}\nkind: Materialization\nmetadata: {{name: {name}}}\n\
             spec:\n  source: {source}\n  tables: {{include: {tables}}}\n  \
             store: {{path: {store}}}\n  refresh: {refresh}\n"
        )
    }
}

/// The statements that a log says succeeded, or all those of a file that is no log.
fn statements(path: &Path) -> Result<Vec<String>> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = String::from_utf8_lossy(&bytes);
    let text = text.trim_start_matches('\u{feff}');
    let records = text.lines().filter_map(audit_record).collect_vec();
    if records.is_empty() {
        let (whole, last) = split_statements(text);
        return Ok(whole.into_iter().chain(last).map(str::to_owned).collect());
    }
    Ok(records
        .into_iter()
        .filter_map(|(sql, has_succeeded)| has_succeeded.then_some(sql))
        .collect())
}

/// A line's statement, and whether it succeeded.
fn audit_record(line: &str) -> Option<(String, bool)> {
    if let Ok(record) = serde_json::from_str::<Value>(line) {
        let sql = record["sql"].as_str().filter(|_| record["target"] == "audit")?;
        return Some((sql.to_owned(), record["outcome"] == "succeeded"));
    }
    let (before, quoted) = line.split_once(" audit: query ")?.1.split_once(" sql=\"")?;
    Some((
        unescaped(quoted.trim_end().strip_suffix('"')?)?,
        before.contains(" outcome=\"succeeded\""),
    ))
}

/// Undoes the escapes of Rust's `Debug`, in which a log in text has its strings.
fn unescaped(mut rest: &str) -> Option<String> {
    let mut text = String::new();
    while let Some((plain, escaped)) = rest.split_once('\\') {
        let mut characters = escaped.chars();
        let (letter, after) = (characters.next()?, characters.as_str());
        let (character, after) = match letter {
            'n' => ('\n', after),
            'r' => ('\r', after),
            't' => ('\t', after),
            'u' => {
                let (digits, after) = after.strip_prefix('{')?.split_once('}')?;
                (char::from_u32(u32::from_str_radix(digits, 16).ok()?)?, after)
            }
            other => (other, after),
        };
        text.extend(plain.chars().chain([character]));
        rest = after;
    }
    Some(text + rest)
}
