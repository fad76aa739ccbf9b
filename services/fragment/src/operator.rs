//! Relational operators over attributes whose names are unique in the whole query.
//!
//! With unique names there are no qualifiers and no renames, so an operator means the same wherever
//! it is moved.

use std::sync::Arc;

use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::Column;
use datafusion::logical_expr::{Expr, LogicalPlan};
use tributary_catalog::{Table, VirtualTable};

/// A column of an intermediate result.
pub type Attribute = FieldRef;

/// An attribute and the expression that computes it.
pub type Definition = (Attribute, Expr);

/// The expression that refers to an attribute.
pub fn column(attribute: &Attribute) -> Expr {
    Expr::Column(Column::new_unqualified(attribute.name()))
}

#[derive(Clone, Debug)]
pub struct Fragment {
    pub operator: Arc<Operator>,
    pub inputs: Vec<Fragment>,
    /// The output: any subset of what the operator makes available.
    pub columns: Vec<Attribute>,
}

#[derive(Clone, Debug)]
pub enum Operator {
    Scan(Scan),
    /// Keeps the rows for which every predicate is true.
    Filter(Vec<Expr>),
    /// Keeps the rows whose values are among keys that are known only at run time.
    KeyFilter(Vec<Expr>),
    /// Adds attributes to its input's.
    Compute(Vec<Definition>),
    Join(Join),
    Aggregate(Aggregate),
    /// Adds window functions to its input's attributes.
    Window(Vec<Definition>),
    Limit(Limit),
    /// `UNION ALL`. Each output takes one attribute from each input.
    Union(Vec<(Attribute, Vec<Attribute>)>),
    /// Orders the result. Rows do not keep an order on their way from an engine, so it is never
    /// pushed.
    Sort(Vec<SortKey>),
    /// Passes on rows that are computed once for the `uses` places with this `id`. Nothing is pushed
    /// past it, and it keeps all its `columns`, since another place may need any row or column.
    Shared {
        id: usize,
        uses: usize,
        columns: Vec<Attribute>,
    },
    /// A node that only DataFusion understands, with the attributes that stand for the columns of
    /// each of its inputs and for its own.
    Native {
        node: LogicalPlan,
        inputs: Vec<Vec<Attribute>>,
        outputs: Vec<Attribute>,
    },
}

#[derive(Clone, Debug)]
pub struct Scan {
    pub table: Arc<VirtualTable>,
    /// The copy that is read.
    pub copy: Arc<Table>,
    /// Each attribute with its position in the table.
    pub columns: Vec<(Attribute, usize)>,
}

#[derive(Clone, Debug)]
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
    /// Left rows that have none.
    Anti,
    /// `left NOT IN (right)`, with one condition `left = right`: a NULL on either side is not a miss.
    NotIn,
    /// Every left row, with an attribute that says whether it has a match.
    Mark(Attribute),
}

#[derive(Clone, Debug)]
pub struct Aggregate {
    pub groups: Vec<Attribute>,
    pub functions: Vec<Definition>,
}

#[derive(Clone, Debug)]
pub struct Limit {
    /// Decides which rows are kept, not the order in which they come.
    pub order: Vec<SortKey>,
    pub skip: usize,
    pub fetch: Option<usize>,
}

impl Limit {
    /// No table has so many rows, so such a limit only keeps conditions from moving below it.
    pub const BARRIER_ROWS: usize = 1 << 60;

    pub fn is_barrier(&self) -> bool {
        self.skip == 0 && self.fetch.is_some_and(|fetch| fetch >= Self::BARRIER_ROWS)
    }

    /// How many rows it needs of its input, if not all.
    pub fn end(&self) -> Option<usize> {
        self.fetch.map(|fetch| fetch.saturating_add(self.skip))
    }
}

#[derive(Clone, Debug)]
pub struct SortKey {
    pub attribute: Attribute,
    pub ascending: bool,
    pub nulls_first: bool,
}

impl Fragment {
    /// This node and all below it, parents first.
    pub fn nodes(&self) -> Vec<&Self> {
        std::iter::once(self).chain(self.inputs.iter().flat_map(Self::nodes)).collect()
    }

    pub fn scans(&self) -> impl Iterator<Item = &Scan> {
        self.nodes().into_iter().filter_map(|node| match node.operator.as_ref() {
            Operator::Scan(scan) => Some(scan),
            _ => None,
        })
    }

    /// A node that outputs everything its operator makes available.
    pub fn new(operator: Operator, inputs: Vec<Fragment>) -> Self {
        let visible = match &operator {
            Operator::Scan(_)
            | Operator::Aggregate(_)
            | Operator::Union(_)
            | Operator::Native { .. } => 0,
            Operator::Join(join) if !join.kind.outputs_right() => 1,
            _ => inputs.len(),
        };
        let passed = inputs.iter().take(visible).flat_map(|input| &input.columns);
        let columns = passed.chain(operator.introduces()).cloned().collect();
        Self { operator: Arc::new(operator), inputs, columns }
    }
}

impl Operator {
    /// The attributes that it outputs besides those it passes through.
    fn introduces(&self) -> Vec<&Attribute> {
        fn defined<T>(pairs: &[(Attribute, T)]) -> Vec<&Attribute> {
            pairs.iter().map(|(attribute, _)| attribute).collect()
        }
        match self {
            Self::Scan(scan) => defined(&scan.columns),
            Self::Compute(definitions) | Self::Window(definitions) => defined(definitions),
            Self::Aggregate(aggregate) => {
                aggregate.groups.iter().chain(defined(&aggregate.functions)).collect()
            }
            Self::Union(outputs) => defined(outputs),
            Self::Native { outputs, .. } => outputs.iter().collect(),
            Self::Join(Join { kind: JoinKind::Mark(mark), .. }) => vec![mark],
            _ => Vec::new(),
        }
    }

    /// Its expressions, apart from those inside a native node.
    pub fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::Filter(exprs)
            | Self::KeyFilter(exprs)
            | Self::Join(Join { conditions: exprs, .. }) => exprs.iter_mut().collect(),
            Self::Compute(definitions)
            | Self::Window(definitions)
            | Self::Aggregate(Aggregate { functions: definitions, .. }) => {
                definitions.iter_mut().map(|(_, expr)| expr).collect()
            }
            Self::Scan(_)
            | Self::Limit(_)
            | Self::Union(_)
            | Self::Sort(_)
            | Self::Shared { .. }
            | Self::Native { .. } => Vec::new(),
        }
    }

    /// The names of the input attributes that it reads.
    pub fn reads(&self) -> Vec<&str> {
        fn in_exprs<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> Vec<&'a str> {
            exprs.into_iter().flat_map(Expr::column_refs).map(Column::name).collect()
        }
        fn named<'a>(attributes: impl IntoIterator<Item = &'a Attribute>) -> Vec<&'a str> {
            attributes.into_iter().map(|attribute| attribute.name().as_str()).collect()
        }
        match self {
            Self::Scan(_) => Vec::new(),
            Self::Filter(exprs) | Self::KeyFilter(exprs) => in_exprs(exprs),
            Self::Join(join) => in_exprs(&join.conditions),
            Self::Compute(definitions) | Self::Window(definitions) => {
                in_exprs(definitions.iter().map(|(_, expr)| expr))
            }
            Self::Aggregate(Aggregate { groups, functions }) => {
                [named(groups), in_exprs(functions.iter().map(|(_, expr)| expr))].concat()
            }
            Self::Limit(Limit { order: keys, .. }) | Self::Sort(keys) => {
                named(keys.iter().map(|key| &key.attribute))
            }
            Self::Union(outputs) => named(outputs.iter().flat_map(|(_, inputs)| inputs)),
            Self::Shared { columns, .. } => named(columns),
            Self::Native { inputs, .. } => named(inputs.iter().flatten()),
        }
    }
}

impl JoinKind {
    pub fn outputs_right(&self) -> bool {
        matches!(self, Self::Inner | Self::Left | Self::Full)
    }
}
