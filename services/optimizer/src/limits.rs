//! The limits and thresholds of planning.
//!
//! Each is a guess with no recorded measurement, unless its comment gives one.

/// Candidate plans that one search may price. Past this it joins greedily, and tries no early
/// aggregates. No query of TPC-H took more than 1,100 steps, and none of TPC-DS, with made-up
/// statistics, more than 3,100.
pub(crate) const MAX_SEARCH_STEPS: u64 = 100_000;
/// Operators that filter pushdown may visit. Past this it does not go over a subtree again to push
/// an implied condition into it.
pub(crate) const MAX_NORMALIZE_STEPS: u64 = 100_000;

/// Copying this many expression nodes counts as one such step.
pub(crate) const NODES_PER_STEP: usize = 8;
/// Nodes of an expression that is written into each of its users. Without a limit, the size could
/// double at each level.
pub(crate) const MAX_REPEATED_SIZE: usize = 64;
/// Nodes that are added by writing one value into all its users.
pub(crate) const MAX_COPIED_SIZE: usize = 20_000;
/// Nodes of a condition, times the branches of a union or tables of a join that may get a copy.
pub(crate) const MAX_PUSHED_SIZE: usize = 500_000;
/// Operands in a chain of `AND` or `OR`. More make a balanced tree, to keep recursion shallow.
pub(crate) const MAX_CHAIN_LENGTH: usize = 32;
/// Operators of an outer query that is copied for a subquery. A larger one is computed once.
pub(crate) const MAX_COPIED_QUERY: usize = 48;
/// Operators that decorrelation may copy from outer queries.
pub(crate) const MAX_COPIED_NODES: usize = 50_000;

/// Joins of one graph that are priced exhaustively. A graph with more is ordered greedily.
pub(crate) const MAX_EXHAUSTIVE_JOINS: usize = 1_200;
/// Pairs of relation sets that are examined to find those joins.
pub(crate) const MAX_EXHAUSTIVE_PAIRS: usize = 100_000;
/// Examining this many pairs counts as one search step.
pub(crate) const PAIRS_PER_STEP: usize = 64;
/// An engine has better statistics than we do. So if it could run a join, this fraction is added to
/// the cost of running the join ourselves.
pub(crate) const LOCAL_JOIN_MARGIN: f64 = 0.1;

/// An operator's expression nodes once an engine has inlined what they read. There may be more if
/// they are at most [`MAX_INLINED_GROWTH`] times those that the operator has itself.
pub(crate) const MAX_INLINED_SIZE: usize = 10_000;
pub(crate) const MAX_INLINED_GROWTH: usize = 16;
/// Engines parse and evaluate by recursion; SQLite stops at a depth of 1,000.
pub(crate) const MAX_INLINED_DEPTH: usize = 100;
/// Tables in one join of a statement. MySQL takes 61, and is slow to order far fewer.
pub(crate) const MAX_JOINED_TABLES: usize = 32;
/// `SELECT`s within `SELECT`s. MariaDB can double its memory with each: 20 `EXCEPT`s took 1.4 GB.
pub(crate) const MAX_NESTED_SELECTS: usize = 12;
/// PostgreSQL takes 1,664, with those that it sorts or groups by.
pub(crate) const MAX_STATEMENT_COLUMNS: usize = 1_600;

/// Keys that one join may ship. A statement grows by about eight bytes for each.
pub(crate) const MAX_KEYS: f64 = 2e6;
/// Keys that one join may hand to a scan of files.
pub(crate) const MAX_FILE_KEYS: f64 = 1e5;
/// Keys go to a scan only if they are expected to leave it at most this share of its files.
pub(crate) const MAX_FILE_SHARE: f64 = 0.9;
/// This many keys cost little to ship, even if the table is believed to have fewer.
pub(crate) const CHEAP_KEYS: f64 = 10_000.0;
/// If keys keep more than this fraction of the rows, shipping them costs more than it saves.
pub(crate) const MAX_KEY_SELECTIVITY: f64 = 0.35;
/// Nodes of a key, once the values that we compute are written into it.
pub(crate) const MAX_KEY_SIZE: usize = 256;
/// Operators of a statement that a key filter may sink through. Without a limit, each join in a long
/// chain would price the whole chain again.
pub(crate) const MAX_KEY_FILTER_DEPTH: usize = 48;
/// Joins of ours that shipped keys may pass through. Each is planned again for its fewer rows.
pub(crate) const MAX_RESTRICTED_JOINS: usize = 3;
/// Keys are divided among statements only if each repeats less than this many seconds of work.
pub(crate) const MAX_REPEATED_SECONDS: f64 = 0.005;
/// For a key join, the repeated work may also be this fraction of the statement's time.
pub(crate) const MAX_REPEATED_FRACTION: f64 = 0.05;

/// Rows of a limit that is copied below a join or a union, and of a page. A page is held in memory.
pub(crate) const MAX_PAGE_ROWS: usize = 100_000;
/// A page has twice the rows that are expected to be needed, and this many more.
pub(crate) const SPARE_PAGE_ROWS: f64 = 16.0;
/// A page that is slow to find has at least this many rows for each second, so that it is seldom
/// found twice.
pub(crate) const PAGE_ROWS_PER_SECOND: f64 = 2_000.0;
/// Each page that proves too short makes the next this many times as long.
pub(crate) const PAGE_GROWTH: f64 = 16.0;
/// The probability that a page is too short: if every row is expected to find a match, and if not.
pub(crate) const SHORT_PAGE_RISKS: [f64; 2] = [0.05, 0.3];
/// Each page that proves too short multiplies that risk by this.
pub(crate) const SHORT_PAGE_RISK_GROWTH: f64 = 8.0;
/// After this many short pages, a query reads whole inputs.
pub(crate) const MAX_SHORT_PAGES: u32 = 3;
/// Operators that a page or an early aggregate may move below, other than joins.
pub(crate) const MAX_PASSED_OPERATORS: usize = 12;

/// Bytes that we may load into an engine's staging. They are first held in memory.
pub(crate) const MAX_LOADED_BYTES: f64 = 64e6;

/// Distinct values that a column may have, if it is to be factored out of sums.
pub(crate) const MAX_FACTOR_VALUES: f64 = 32.0;
/// Sums that factoring must help. Grouping by one more column costs about what one sum saves.
pub(crate) const MIN_FACTORED_SUMS: usize = 2;

/// Plans that a prepared statement has for each doubling of its parameters' selectivity.
pub(crate) const RANGES_PER_DOUBLING: f64 = 2.0;
/// Plans that a prepared statement keeps. Several variables can make far more combinations.
pub(crate) const MAX_PREPARED_PLANS: usize = 128;

/// Rows of a catalog table whose join keys may narrow another.
pub(crate) const MAX_LISTING_KEYS: usize = 4096;
/// Roughly the bytes that a condition on a catalog table may build for each row while planning.
pub(crate) const MAX_LISTING_CONDITION_WEIGHT: usize = 1024;
