//! Prices a query with and without copies of its sources, for `tributary advise`.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use tributary_catalog::VirtualTable;
use tributary_sql::Parameters;

use crate::namespace::Namespace;
use crate::sql::{Parsed, Statement, bind, parse};
use crate::{Error, QueryService, Result, User};

/// A copy that saves a query less than this share of its time is not worth having.
const MIN_GAIN: f64 = 0.1;

pub struct Estimate {
    pub seconds: f64,
    /// With the best choice of copies.
    pub seconds_with_copies: f64,
    /// The tables of that choice, by DataSource.
    pub tables: BTreeMap<String, BTreeSet<String>>,
}

impl QueryService {
    /// Nothing is run. `None` for a statement that is not a query.
    pub fn estimate(&self, sql: &str) -> Result<Option<Estimate>> {
        let Parsed { statement: Statement::Query(query), parameters } = parse(sql)? else {
            return Ok(None);
        };
        if parameters > 0 {
            return Err(Error::invalid("it has parameters, whose values are not logged"));
        }
        let federation = self.discovery.current();
        let user = User { name: User::ANONYMOUS.into(), groups: Vec::new() };
        let everything = Namespace::new(self, &federation.catalog, &user).unrestricted();
        let plan = bind(&everything, *query, Parameters::Values(&[]))?.0.plan;
        let price = |engines: &[&String]| {
            let is_copied = |table: &VirtualTable| engines.contains(&&table.authority.engine);
            self.coordinator.estimate(&plan, &is_copied, &federation)
        };
        // A query reads all of one database's tables from a copy, or none.
        let all = plan.tree.scans().map(|it| &it.table.authority.engine).unique().collect_vec();
        let (seconds, mut best) = (price(&[])?, (price(&all)?, all.clone()));
        for engine in all {
            let others = best.1.iter().copied().filter(|it| *it != engine).collect_vec();
            let without = price(&others)?;
            if without <= best.0 * (1.0 + MIN_GAIN) {
                best = (without, others);
            }
        }
        if best.0 >= seconds {
            best = (seconds, Vec::new());
        }
        let mut tables: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for table in plan.tree.scans().map(|it| &it.table) {
            let source = federation.catalog.sources.get(&table.schema);
            if let Some(source) = source.filter(|_| best.1.contains(&&table.authority.engine)) {
                tables.entry(source.resource.clone()).or_default().insert(table.name.clone());
            }
        }
        Ok(Some(Estimate { seconds, seconds_with_copies: best.0, tables }))
    }
}
