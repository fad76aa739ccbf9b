//! `tributary demo`: a planner and two workers in this process, each on a loopback port of its own.

mod sample;

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use clap::builder::BoolishValueParser;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tributary_discovery::{Inputs, Live, Role};
use tributary_planner::{PlannerConfig, PostgresListener, serve};
use tributary_replicator::ReplicatorConfig;
use tributary_session::{Authenticator, Setting, SettingValues};
use tributary_transport::ClusterKey;

use crate::flags::ResourceFlags;
use crate::lifecycle::{Address, shutdown_on_signal};
use crate::planner::{DEFAULT_ADDRESS, fixed};
use crate::query::{Backend, OutputFlags, Remote, ServerFlags};

const ANY_PORT: &str = "127.0.0.1:0";
const POSTGRES_ADDRESS: &str = "127.0.0.1:5433";

/// Each query's caption and SQL.
const DEMO_QUERIES: [(&str, &str); 3] = [
    ("Two sources look like one database:", "SHOW TABLES"),
    (
        "One query joins Parquet files to SQLite tables:",
        "SELECT c.country, count(*) AS orders, sum(o.quantity * p.price) AS revenue
FROM lake.orders o
JOIN shop.customers c ON c.id = o.customer_id
JOIN shop.products p ON p.id = o.product_id
WHERE o.placed >= DATE '2025-07-01'
GROUP BY c.country
ORDER BY revenue DESC",
    ),
    (
        "EXPLAIN shows what each engine is asked for:",
        "EXPLAIN SELECT c.name, count(*) AS orders
FROM lake.orders o JOIN shop.customers c ON c.id = o.customer_id
WHERE c.country = 'Japan'
GROUP BY c.name ORDER BY orders DESC LIMIT 3",
    ),
];

const COPY_QUERY: &str = "SELECT * FROM views.revenue ORDER BY revenue DESC LIMIT 3";

#[derive(Args)]
pub(crate) struct Flags {
    /// Keep serving after the queries, until Ctrl-C
    #[arg(long, env = "TRIBUTARY_SERVE", value_parser = BoolishValueParser::new())]
    serve: bool,
    /// Where the planner listens, with --serve
    #[arg(long, env = "TRIBUTARY_LISTEN", value_name = "HOST:PORT")]
    #[arg(default_value = DEFAULT_ADDRESS)]
    listen: String,
    /// Where it serves PostgreSQL's protocol, with --serve [default: 127.0.0.1:5433, or a free port]
    #[arg(long, env = "TRIBUTARY_POSTGRES_LISTEN", value_name = "HOST:PORT")]
    postgres_listen: Option<String>,
}

pub(crate) async fn run(flags: Flags) -> Result<()> {
    let listener = listen(if flags.serve { &flags.listen } else { ANY_PORT }).await?;
    let postgres = match (flags.serve, &flags.postgres_listen) {
        (true, Some(address)) => listen(address).await?,
        (true, None) if let Ok(usual) = listen(POSTGRES_ADDRESS).await => usual,
        _ => listen(ANY_PORT).await?,
    };
    let postgres_address = postgres.local_addr()?;
    let shutdown = shutdown_on_signal()?;
    let folder = tempfile::Builder::new().prefix("tributary-demo-").tempdir();
    let folder = folder.context("cannot make a temporary folder")?;
    let manifest = sample::write(folder.path()).context("cannot write the sample data")?;
    eprintln!(
        "Made {} customers in SQLite and {} orders in Parquet, described by {}",
        sample::CUSTOMERS,
        sample::ORDERS,
        manifest.display()
    );
    let inputs = Inputs { paths: vec![manifest], sources: Vec::new() };
    let (address, replicator) = start_cluster(inputs, listener, postgres, &shutdown).await?;
    let url = format!("grpc://{address}");

    let mut values = SettingValues::default();
    values.set(Setting::Workers, "2")?;
    let server = ServerFlags { url: Some(url.clone()), ..ServerFlags::default() };
    let mut client = Backend::Remote(Box::new(Remote::connect(server, &values).await?));
    for (remark, sql) in DEMO_QUERIES {
        eprintln!("\n{remark}\n\n{sql};\n");
        client.print(sql, &OutputFlags::default()).await?;
    }
    values.set(Setting::MaxStaleness, "5m")?;
    values.set(Setting::Engine, "revenue-copy")?;
    let server = ServerFlags { url: Some(url.clone()), ..ServerFlags::default() };
    let mut client = Backend::Remote(Box::new(Remote::connect(server, &values).await?));
    eprintln!("\nA Materialization keeps a view in Parquet, for queries that accept its age:\n");
    eprintln!("SET max_staleness = '5m';\nSET engine = 'revenue-copy';\nEXPLAIN {COPY_QUERY};\n");
    client.print(&format!("EXPLAIN {COPY_QUERY}"), &OutputFlags::default()).await?;
    if flags.serve {
        eprintln!("\nServing until Ctrl-C. Connect any Flight SQL client, or open a shell:");
        eprintln!("  tributary query --server {url}");
        eprintln!("Or connect any PostgreSQL client:");
        eprintln!("  psql postgresql://anonymous@{postgres_address}/tributary");
        shutdown.cancelled().await;
    } else {
        eprintln!("\nTo run your own queries on this data: tributary demo --serve");
    }
    // The folder must not be written to while it is removed.
    shutdown.cancel();
    replicator.await?;
    Ok(())
}

async fn listen(address: &str) -> Result<TcpListener> {
    let address = Address::resolve(address).await?;
    ensure!(address.is_loopback(), "the demo asks for no password, so it listens only on loopback");
    address.bind().await
}

/// Returns the planner's address, and the replicator.
async fn start_cluster(
    inputs: Inputs,
    listener: TcpListener,
    postgres: TcpListener,
    shutdown: &CancellationToken,
) -> Result<(SocketAddr, JoinHandle<()>)> {
    let resources = || ResourceFlags::default().resources();
    let (discovery, key) = (Live::start(inputs, Role::Planner).await?, ClusterKey::random());
    let mut workers = Vec::new();
    for _ in 0..2 {
        let listener = listen(ANY_PORT).await?;
        workers.push(listener.local_addr()?.to_string());
        let (federation, key, shutdown) = (discovery.subscribe(), key.clone(), shutdown.clone());
        tokio::spawn(tributary_worker::serve(
            listener,
            None,
            federation,
            resources(),
            Some(key),
            None,
            shutdown,
        ));
    }
    let address = listener.local_addr()?;
    eprintln!("Started a planner on {address}, and workers on {}", workers.join(" and "));

    let mut parts = PlannerConfig::alone(discovery.clone(), resources());
    (parts.executor.workers, parts.executor.cluster_key) = (fixed(workers), Some(key.clone()));
    let everyone = Authenticator::new(key, Duration::ZERO, None, None)?;
    let postgres = Some(PostgresListener { socket: postgres, allows_clear_passwords: true });
    let listener = tributary_planner::FlightListener { socket: listener, max_connection_age: None };
    let queries = parts.assemble()?;
    tokio::spawn(serve(listener, postgres, queries.clone(), everyone, None, shutdown.clone()));
    let config = ReplicatorConfig { discovery, queries, cluster: None };
    Ok((address, tokio::spawn(tributary_replicator::run(config, shutdown.clone()))))
}
