//! Identifies a set of rows, whatever plan gives them, so that its real size can be remembered.
//!
//! Tables and predicates are hashed and summed, so the order of joins and filters does not show.
//! Each join order picks its own equalities: `a = b AND b = c`, or `a = c AND b = c`. So equalities
//! count by the classes of equal attributes that they make.
//!
//! An attribute is hashed by what it stands for: a column of one version of a table, or the expression
//! that computes it. If two sets of rows do share a fingerprint, they only share an estimate.

use std::collections::{BTreeSet, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;
use std::rc::Rc;

use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator, lit};
use tributary_catalog::{Catalog, VirtualTable};
use tributary_ir::{Attribute, Definition, Fragment, Join, JoinKind, Operator, substituted};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fingerprint(u64);

impl Fingerprint {
    /// `None` if the rows depend on more than tables and predicates.
    pub(crate) fn of(fragment: &Fragment, catalog: &Catalog) -> Option<Self> {
        Some(Fingerprinter::default().tree(fragment, catalog)?.fingerprint())
    }
}

/// A set of rows, in the form from which those of further operators can be derived.
#[derive(Clone, Default)]
pub(crate) struct RowSet {
    /// The sum of the hashes of its tables, and of its predicates other than equalities.
    sum: u64,
    /// Disjoint classes of equal attributes.
    classes: Vec<Rc<BTreeSet<u64>>>,
}

impl RowSet {
    pub(crate) fn fingerprint(&self) -> Fingerprint {
        Fingerprint(self.classes.iter().map(hashed).fold(self.sum, u64::wrapping_add))
    }

    fn plus(mut self, part: impl Hash) -> Self {
        self.sum = self.sum.wrapping_add(hashed(part));
        self
    }

    fn equating(mut self, pair: [u64; 2]) -> Self {
        let mut merged = BTreeSet::from(pair);
        for class in self.classes.extract_if(.., |class| pair.iter().any(|it| class.contains(it))) {
            merged.extend(class.iter());
        }
        self.classes.push(Rc::new(merged));
        self
    }
}

/// Describes the operators of one query, inputs first.
#[derive(Default)]
pub(crate) struct Fingerprinter {
    /// By attribute name: a hash of what the attribute stands for.
    meanings: HashMap<String, u64>,
}

impl Fingerprinter {
    /// `None` if the rows depend on more than tables and predicates.
    pub(crate) fn operator(
        &mut self,
        operator: &Operator,
        inputs: &[&RowSet],
        catalog: &Catalog,
    ) -> Option<RowSet> {
        match (operator, inputs) {
            (Operator::Scan(scan), []) => {
                let table = table_version(&scan.table, catalog);
                for (attribute, position) in &scan.columns {
                    // The name tells the sides of a self-join apart.
                    self.define(attribute, (table, position, attribute.name()));
                }
                Some(RowSet::default().plus(table))
            }
            (Operator::Filter(predicates), &[input]) => self.filtered(input.clone(), predicates),
            (Operator::Join(join), &[left, right]) => self.join(join, left, right),
            (Operator::Aggregate(aggregate), [input]) => {
                let groups =
                    aggregate.groups.iter().map(|it| self.meanings.get(it.name()).copied());
                let groups: BTreeSet<u64> = groups.collect::<Option<_>>()?;
                let rows = RowSet::default().plus((input.fingerprint(), groups));
                self.define_all(&aggregate.functions, Some(rows.fingerprint()))?;
                Some(rows)
            }
            (Operator::Compute(values), &[input]) => {
                self.define_all(values, None).map(|()| input.clone())
            }
            (Operator::Window(calls), &[input]) => {
                self.define_all(calls, Some(input.fingerprint())).map(|()| input.clone())
            }
            (Operator::Shared { .. }, &[input]) => Some(input.clone()),
            _ => None,
        }
    }

    fn tree(&mut self, tree: &Fragment, catalog: &Catalog) -> Option<RowSet> {
        let inputs: Vec<_> =
            tree.inputs.iter().map(|it| self.tree(it, catalog)).collect::<Option<_>>()?;
        self.operator(&tree.operator, &inputs.iter().collect::<Vec<_>>(), catalog)
    }

    fn join(&mut self, join: &Join, left: &RowSet, right: &RowSet) -> Option<RowSet> {
        if join.kind == JoinKind::Inner {
            let sum = left.sum.wrapping_add(right.sum);
            let classes = [&left.classes[..], &right.classes].concat();
            return self.filtered(RowSet { sum, classes }, &join.conditions);
        }
        let conditions = join.conditions.iter().map(|it| self.expr(it));
        let conditions: BTreeSet<u64> = conditions.collect::<Option<_>>()?;
        let attachment = hashed((discriminant(&join.kind), conditions, right.fingerprint()));
        if let JoinKind::Mark(mark) = &join.kind {
            self.define(mark, attachment);
        }
        // Only a full join does not commute with the filters and joins of its left side.
        Some(match join.kind {
            JoinKind::Full => RowSet::default().plus((left.fingerprint(), attachment)),
            _ => left.clone().plus(attachment),
        })
    }

    fn filtered(&self, rows: RowSet, predicates: &[Expr]) -> Option<RowSet> {
        predicates.iter().try_fold(rows, |rows, predicate| match predicate {
            Expr::BinaryExpr(BinaryExpr { left, op: BinaryOperator::Eq, right })
                if left.try_as_col().and(right.try_as_col()).is_some() =>
            {
                Some(rows.equating([self.expr(left)?, self.expr(right)?]))
            }
            _ => Some(rows.plus(self.expr(predicate)?)),
        })
    }

    fn expr(&self, expr: &Expr) -> Option<u64> {
        if let Some(column) = expr.try_as_col() {
            return self.meanings.get(&column.name).copied();
        }
        expr.column_refs().iter().all(|it| self.meanings.contains_key(&it.name)).then_some(())?;
        let meaning = |name: &str| self.meanings.get(name).copied().map(lit);
        substituted(expr.clone(), meaning).ok().map(hashed)
    }

    /// `over` stands for the rows that an aggregate or a window function reads.
    fn define_all(&mut self, definitions: &[Definition], over: Option<Fingerprint>) -> Option<()> {
        for (attribute, value) in definitions {
            self.define(attribute, (self.expr(value)?, over));
        }
        Some(())
    }

    /// The first definition stays. A later one is another way to compute the same values.
    fn define(&mut self, attribute: &Attribute, meaning: impl Hash) {
        self.meanings.entry(attribute.name().clone()).or_insert_with(|| hashed(meaning));
    }
}

/// Changes with the table's definition and with its engine's settings, but not with statistics.
fn table_version(table: &VirtualTable, catalog: &Catalog) -> u64 {
    let (engine, stored) = (&table.authority.engine, &table.authority.table);
    let generation = catalog.engines.get(engine).map(|it| it.generation);
    let place = (engine, generation, &stored.namespace, &stored.name, &stored.locator);
    let columns = stored.columns.iter().map(|it| (&it.name, &it.data_type, it.nullable));
    let columns: Vec<_> = columns.collect();
    hashed((&table.schema, &table.name, place, columns, &stored.primary_key))
}

fn hashed(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
