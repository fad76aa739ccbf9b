//! Relational operators over attributes whose names are unique in the whole query.
//!
//! With unique names there are no qualifiers and no renames, so an operator means the same wherever
//! it is moved. Expressions are DataFusion's, with every cast written out and no subquery inside.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{Expr, SortExpr, WindowFrame, WindowUDF};
use tributary_catalog::{Table, VirtualTable};

use crate::Listing;

/// A column of an intermediate result.
pub type Attribute = FieldRef;

/// An attribute and the expression that computes it.
pub type Definition = (Attribute, Expr);

/// The expression that refers to an attribute.
pub fn column(attribute: &Attribute) -> Expr {
    Expr::Column(Column::new_unqualified(attribute.name()))
}

/// A call of `row_number` or `rank`.
pub fn numbering(function: Arc<WindowUDF>, partition: Vec<Expr>, order: Vec<SortExpr>) -> Expr {
    let mut call = WindowFunction::new(function, Vec::new());
    call.params.window_frame = WindowFrame::new(Some(true));
    (call.params.partition_by, call.params.order_by) = (partition, order);
    call.into()
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operator {
    Scan(Scan),
    Provided(Provided),
    Values(Values),
    /// Keeps the rows for which every predicate is true.
    Filter(Vec<Expr>),
    /// Keeps the rows whose values are among keys that are known only at run time.
    KeyFilter(Vec<Expr>),
    /// Adds attributes to its input's.
    Compute(Vec<Definition>),
    Join(Join),
    /// Normalization turns it into joins.
    Apply(Apply),
    Aggregate(Aggregate),
    /// Normalization turns it into a plain aggregate.
    GroupingSets(GroupingSets),
    /// Adds window functions to its input's attributes. All have the same partitions and order.
    Window(Vec<Definition>),
    Unnest(Unnest),
    Limit(Limit),
    /// Only the search makes it, and only for an engine that has an index for it.
    GroupLimit(GroupLimit),
    /// Only the search makes it.
    Page(Page),
    /// Passes its input on if that has `rows` rows, or if the `Page` with this `id` left none out.
    /// Otherwise the query starts again with a longer page.
    PageCheck {
        id: usize,
        rows: usize,
    },
    /// `UNION ALL`. Each output takes one attribute from each input.
    Union(Vec<(Attribute, Vec<Attribute>)>),
    Recursive(Recursive),
    /// The rows that the latest step of the recursive query with this `id` gave.
    WorkTable {
        id: usize,
        columns: Vec<Attribute>,
    },
    /// Orders the result. Rows do not keep an order on their way from an engine, so it is never
    /// pushed.
    Sort(Vec<SortKey>),
    /// Rows that are computed once for all `uses` operators with this `id`. Nothing is pushed below
    /// it, and it keeps all its `columns`, since another use may need any row or column.
    Shared {
        id: usize,
        uses: usize,
        columns: Vec<Attribute>,
        /// Whether recomputing the input could give different rows. If not, sharing only saves
        /// time.
        is_required: bool,
    },
    /// The rows of its first input. Its second is computed once, and gives `columns` to every
    /// `WithScan` of this `id` in the first. Unlike `Shared`, no use holds a copy of the tree.
    With {
        id: usize,
        /// Each with a number, by which the scans ask for it.
        columns: Vec<(Attribute, usize)>,
    },
    WithScan {
        id: usize,
        columns: Vec<(Attribute, usize)>,
    },
    /// Ends a row filter or a definer view. Only a leakproof condition may move below it.
    SecurityBarrier,
}

#[derive(Clone, Debug)]
pub struct Scan {
    pub table: Arc<VirtualTable>,
    /// The copy that is read.
    pub copy: Arc<Table>,
    /// Each attribute with its position in the table.
    pub columns: Vec<(Attribute, usize)>,
    pub visibility: Visibility,
}

/// What the user who sent a query may learn of one of its scans. It does not affect the rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Visibility {
    Whole,
    /// The table's name and engine, but not what is read of it, since a policy hides a part.
    Partial,
    /// Nothing, since a policy or a definer view reads it.
    Hidden,
}

/// Rows that the planner process supplies: a built-in table, or a series of constants.
#[derive(Clone, Debug)]
pub struct Provided {
    pub name: String,
    pub rows: ProvidedRows,
    pub columns: Vec<Attribute>,
}

#[derive(Clone, Debug)]
pub enum ProvidedRows {
    Table(Arc<dyn TableProvider>),
    /// Normalization builds the rows that the query needs.
    Listed(Arc<dyn Listing>),
    Built(Arc<RecordBatch>),
}

impl ProvidedRows {
    pub fn schema(&self) -> SchemaRef {
        match self {
            Self::Table(it) => it.schema(),
            Self::Listed(it) => it.schema(),
            Self::Built(it) => it.schema(),
        }
    }
}

/// Rows of expressions that read no attribute.
#[derive(Clone, Debug, PartialEq)]
pub struct Values {
    pub columns: Vec<Attribute>,
    pub rows: Vec<Vec<Expr>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Join {
    pub kind: JoinKind,
    /// Two rows match when all of these are true.
    pub conditions: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
    /// Left rows that have a match.
    Semi,
    /// Left rows that have no match.
    Anti,
    /// `left NOT IN (right)`, with one condition `left = right`. A NULL on either side counts as a
    /// match.
    NotIn,
    /// Every left row, with an attribute that says whether it has a match.
    Mark(Attribute),
}

/// A join whose right input is computed anew for each left row, and may read that row.
#[derive(Clone, Debug, PartialEq)]
pub struct Apply {
    /// Of any kind but `Full` and `NotIn`.
    pub join: Join,
    /// Whether the mark is that of `ANY`: NULL if no row matches and some row's match is unknown.
    pub is_three_valued: bool,
    /// The conditions under which a left row reaches the `CASE` branch that holds the subquery.
    pub guards: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Aggregate {
    pub groups: Vec<Attribute>,
    pub functions: Vec<Definition>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct GroupingSets {
    /// Pairs of output and input attributes. An output is NULL in the sets that lack its key.
    pub keys: Vec<(Attribute, Attribute)>,
    /// Positions in `keys`.
    pub sets: Vec<Vec<usize>>,
    /// The position in `sets` of the set that a row belongs to.
    pub set: Attribute,
    pub functions: Vec<Definition>,
}

/// Repeats each row once for each element of its longest list. Shorter lists give NULLs.
#[derive(Clone, Debug, PartialEq)]
pub struct Unnest {
    /// Each element's attribute, with its list.
    pub lists: Vec<Definition>,
    /// Counts the elements from 1.
    pub ordinality: Option<Attribute>,
    /// Whether a row without elements is kept, with NULLs.
    pub is_outer: bool,
}

/// Returns the rows of the first input, then runs the second input repeatedly until it is empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Recursive {
    pub id: usize,
    /// Whether duplicates of earlier rows are dropped, as for `UNION`.
    pub is_distinct: bool,
    /// As for a union.
    pub outputs: Vec<(Attribute, Vec<Attribute>)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    /// Decides which rows are kept, not the order in which they come.
    pub order: Vec<SortKey>,
    pub skip: usize,
    pub fetch: Option<usize>,
}

/// Keeps the first `fetch` rows for each value of `group`. Its input reads one table.
#[derive(Clone, Debug, PartialEq)]
pub struct GroupLimit {
    pub group: Attribute,
    /// Whether `group` may be NULL.
    pub has_nulls: bool,
    pub order: Vec<SortKey>,
    pub fetch: usize,
}

/// The first rows of a join's input, from a limit of `rows`. They are a guess at all that a limit
/// above the join needs.
#[derive(Clone, Debug, PartialEq)]
pub struct Page {
    pub id: usize,
    pub rows: usize,
    /// If the page is full, the rows that are last by these keys are dropped, since the limit may
    /// have cut off their peers. Empty if that does no harm.
    pub peers: Vec<SortKey>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SortKey {
    pub attribute: Attribute,
    pub ascending: bool,
    pub nulls_first: bool,
}

impl PartialEq for Scan {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.copy, &other.copy) && self.columns == other.columns
    }
}

impl PartialEq for Provided {
    fn eq(&self, other: &Self) -> bool {
        let is_same = match (&self.rows, &other.rows) {
            (ProvidedRows::Table(a), ProvidedRows::Table(b)) => Arc::ptr_eq(a, b),
            (ProvidedRows::Listed(a), ProvidedRows::Listed(b)) => Arc::ptr_eq(a, b),
            (ProvidedRows::Built(a), ProvidedRows::Built(b)) => Arc::ptr_eq(a, b),
            _ => false,
        };
        is_same && self.columns == other.columns
    }
}

impl Limit {
    /// How many input rows the limit needs. `None` if it needs them all.
    pub fn end(&self) -> Option<usize> {
        self.fetch.map(|fetch| fetch.saturating_add(self.skip))
    }
}

impl SortKey {
    pub fn expr(&self) -> SortExpr {
        column(&self.attribute).sort(self.ascending, self.nulls_first)
    }
}

impl Apply {
    pub fn new(kind: JoinKind, conditions: Vec<Expr>) -> Self {
        Self { join: Join { kind, conditions }, is_three_valued: false, guards: Vec::new() }
    }
}

impl JoinKind {
    pub fn outputs_right(&self) -> bool {
        matches!(self, Self::Inner | Self::Left | Self::Full)
    }
}

fn firsts<T>(pairs: &[(Attribute, T)]) -> impl Iterator<Item = &Attribute> {
    pairs.iter().map(|(attribute, _)| attribute)
}

fn firsts_mut<T>(pairs: &mut [(Attribute, T)]) -> impl Iterator<Item = &mut Attribute> {
    pairs.iter_mut().map(|(attribute, _)| attribute)
}

impl Operator {
    /// The join of a `Join` or an `Apply`.
    pub fn as_join(&self) -> Option<&Join> {
        match self {
            Self::Join(join) | Self::Apply(Apply { join, .. }) => Some(join),
            _ => None,
        }
    }

    /// Whether the operator's rows exist only in the memory of the planner process.
    pub fn stays_in_planner(&self) -> bool {
        match self {
            Self::Provided(_)
            | Self::Recursive(_)
            | Self::WorkTable { .. }
            | Self::With { .. }
            | Self::WithScan { .. }
            | Self::Page(_)
            | Self::PageCheck { .. } => true,
            Self::Shared { is_required, .. } => *is_required,
            _ => false,
        }
    }

    /// The attributes that this operator creates.
    pub fn introduces(&self) -> Vec<&Attribute> {
        match self {
            Self::Scan(scan) => firsts(&scan.columns).collect(),
            Self::Provided(Provided { columns, .. })
            | Self::Values(Values { columns, .. })
            | Self::WorkTable { columns, .. } => columns.iter().collect(),
            Self::WithScan { columns, .. } => firsts(columns).collect(),
            Self::Compute(definitions)
            | Self::Window(definitions)
            | Self::Aggregate(Aggregate { functions: definitions, .. }) => {
                firsts(definitions).collect()
            }
            Self::GroupingSets(it) => {
                firsts(&it.keys).chain([&it.set]).chain(firsts(&it.functions)).collect()
            }
            Self::Unnest(unnest) => firsts(&unnest.lists).chain(&unnest.ordinality).collect(),
            Self::Union(outputs) | Self::Recursive(Recursive { outputs, .. }) => {
                firsts(outputs).collect()
            }
            _ => match self.as_join() {
                Some(Join { kind: JoinKind::Mark(mark), .. }) => vec![mark],
                _ => Vec::new(),
            },
        }
    }

    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Self::Filter(exprs)
            | Self::KeyFilter(exprs)
            | Self::Join(Join { conditions: exprs, .. }) => exprs.iter().collect(),
            Self::Apply(apply) => apply.join.conditions.iter().chain(&apply.guards).collect(),
            Self::Compute(definitions)
            | Self::Window(definitions)
            | Self::Unnest(Unnest { lists: definitions, .. })
            | Self::GroupingSets(GroupingSets { functions: definitions, .. })
            | Self::Aggregate(Aggregate { functions: definitions, .. }) => {
                definitions.iter().map(|(_, expr)| expr).collect()
            }
            Self::Values(values) => values.rows.iter().flatten().collect(),
            _ => Vec::new(),
        }
    }

    pub fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::Filter(exprs)
            | Self::KeyFilter(exprs)
            | Self::Join(Join { conditions: exprs, .. }) => exprs.iter_mut().collect(),
            Self::Apply(it) => it.join.conditions.iter_mut().chain(&mut it.guards).collect(),
            Self::Compute(definitions)
            | Self::Window(definitions)
            | Self::Unnest(Unnest { lists: definitions, .. })
            | Self::GroupingSets(GroupingSets { functions: definitions, .. })
            | Self::Aggregate(Aggregate { functions: definitions, .. }) => {
                definitions.iter_mut().map(|(_, expr)| expr).collect()
            }
            Self::Values(values) => values.rows.iter_mut().flatten().collect(),
            _ => Vec::new(),
        }
    }

    /// The input attributes that it names outside its expressions.
    pub fn keys(&self) -> Vec<&Attribute> {
        match self {
            Self::Aggregate(aggregate) => aggregate.groups.iter().collect(),
            Self::GroupingSets(sets) => sets.keys.iter().map(|(_, input)| input).collect(),
            Self::Limit(Limit { order: keys, .. })
            | Self::Sort(keys)
            | Self::Page(Page { peers: keys, .. }) => {
                keys.iter().map(|key| &key.attribute).collect()
            }
            Self::GroupLimit(it) => {
                it.order.iter().map(|key| &key.attribute).chain([&it.group]).collect()
            }
            Self::Union(outputs) | Self::Recursive(Recursive { outputs, .. }) => {
                outputs.iter().flat_map(|(_, inputs)| inputs).collect()
            }
            Self::Shared { columns, .. } => columns.iter().collect(),
            Self::With { columns, .. } => firsts(columns).collect(),
            _ => Vec::new(),
        }
    }

    /// The names of the input attributes that it reads.
    pub fn reads(&self) -> Vec<&str> {
        let in_exprs = self.exprs().into_iter().flat_map(Expr::column_refs).map(Column::name);
        self.keys().into_iter().map(|it| it.name().as_str()).chain(in_exprs).collect()
    }

    /// Every attribute that it names outside its expressions.
    pub(crate) fn attributes_mut(&mut self) -> Vec<&mut Attribute> {
        match self {
            Self::Scan(scan) => firsts_mut(&mut scan.columns).collect(),
            Self::Provided(Provided { columns, .. })
            | Self::Values(Values { columns, .. })
            | Self::WorkTable { columns, .. }
            | Self::Shared { columns, .. } => columns.iter_mut().collect(),
            Self::With { columns, .. } | Self::WithScan { columns, .. } => {
                firsts_mut(columns).collect()
            }
            Self::Compute(definitions) | Self::Window(definitions) => {
                firsts_mut(definitions).collect()
            }
            Self::Aggregate(it) => firsts_mut(&mut it.functions).chain(&mut it.groups).collect(),
            Self::GroupingSets(it) => {
                let keys = it.keys.iter_mut().flat_map(|(output, input)| [output, input]);
                keys.chain([&mut it.set]).chain(firsts_mut(&mut it.functions)).collect()
            }
            Self::Unnest(it) => firsts_mut(&mut it.lists).chain(&mut it.ordinality).collect(),
            Self::Union(outputs) | Self::Recursive(Recursive { outputs, .. }) => outputs
                .iter_mut()
                .flat_map(|(output, inputs)| std::iter::once(output).chain(inputs))
                .collect(),
            Self::Limit(Limit { order: keys, .. })
            | Self::Sort(keys)
            | Self::Page(Page { peers: keys, .. }) => {
                keys.iter_mut().map(|key| &mut key.attribute).collect()
            }
            Self::GroupLimit(it) => {
                it.order.iter_mut().map(|key| &mut key.attribute).chain([&mut it.group]).collect()
            }
            Self::Join(join) | Self::Apply(Apply { join, .. }) => match &mut join.kind {
                JoinKind::Mark(mark) => vec![mark],
                _ => Vec::new(),
            },
            Self::Filter(_)
            | Self::KeyFilter(_)
            | Self::PageCheck { .. }
            | Self::SecurityBarrier => Vec::new(),
        }
    }
}
