//! Trees of operators: building, copying and rewriting them.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use itertools::Itertools;

use crate::{
    Attribute, Attributes, Definition, Join, JoinKind, Operator, Scan, Values, check_interrupt,
    column,
};

const LITERAL_BYTES_PER_NODE: usize = 1024;

/// A whole query.
#[derive(Clone, Debug)]
pub struct QueryPlan {
    pub tree: Fragment,
    /// The result's columns. The same attribute can appear more than once.
    pub outputs: Vec<Attribute>,
    pub attributes: Attributes,
}

#[derive(Clone, Debug)]
pub struct Fragment {
    pub operator: Arc<Operator>,
    pub inputs: Vec<Fragment>,
    /// The output: any subset of what the operator makes available.
    pub columns: Vec<Attribute>,
}

/// Maps an attribute's name to its replacement.
pub type Renaming = HashMap<String, Attribute>;

impl QueryPlan {
    pub fn schema(&self) -> SchemaRef {
        Arc::new(Schema::new(self.outputs.clone()))
    }
}

impl Fragment {
    /// A node that outputs everything its operator makes available.
    pub fn new(operator: Operator, inputs: Vec<Fragment>) -> Self {
        let of_inputs = |count| inputs.iter().take(count).flat_map(|it| &it.columns).collect_vec();
        let passed = match &operator {
            Operator::Aggregate(_) | Operator::Shared { .. } => operator.keys(),
            Operator::GroupingSets(_) | Operator::Union(_) | Operator::Recursive(_) => Vec::new(),
            Operator::With { .. } => of_inputs(1),
            other if other.as_join().is_some_and(|it| !it.kind.outputs_right()) => of_inputs(1),
            _ => of_inputs(inputs.len()),
        };
        let columns = passed.into_iter().chain(operator.introduces()).cloned().collect();
        Self { operator: Arc::new(operator), inputs, columns }
    }

    /// One row with no columns, which is what a `SELECT` without `FROM` reads.
    pub fn unit() -> Self {
        Self::values(Vec::new(), vec![Vec::new()])
    }

    pub fn values(columns: Vec<Attribute>, rows: Vec<Vec<Expr>>) -> Self {
        Self::new(Operator::Values(Values { columns, rows }), Vec::new())
    }

    /// The operator with this tree as its input.
    pub fn then(self, operator: Operator) -> Self {
        Self::new(operator, vec![self])
    }

    pub fn filter(self, predicates: Vec<Expr>) -> Self {
        if predicates.is_empty() { self } else { self.then(Operator::Filter(predicates)) }
    }

    pub fn compute(self, definitions: Vec<Definition>) -> Self {
        if definitions.is_empty() { self } else { self.then(Operator::Compute(definitions)) }
    }

    pub fn join(self, kind: JoinKind, conditions: Vec<Expr>, right: Self) -> Self {
        Self::new(Operator::Join(Join { kind, conditions }), vec![self, right])
    }

    pub fn into_parts(self) -> (Operator, Vec<Self>) {
        (Arc::unwrap_or_clone(self.operator), self.inputs)
    }

    /// This node and all below it, parents first.
    pub fn nodes(&self) -> Vec<&Self> {
        let (mut nodes, mut waiting) = (Vec::new(), vec![self]);
        while let Some(node) = waiting.pop() {
            nodes.push(node);
            waiting.extend(node.inputs.iter().rev());
        }
        nodes
    }

    pub fn any(&self, test: &impl Fn(&Operator) -> bool) -> bool {
        test(&self.operator) || self.inputs.iter().any(|input| input.any(test))
    }

    pub fn scans(&self) -> impl Iterator<Item = &Scan> {
        self.nodes().into_iter().filter_map(|node| match node.operator.as_ref() {
            Operator::Scan(scan) => Some(scan),
            _ => None,
        })
    }

    pub fn has(&self, name: &str) -> bool {
        self.columns.iter().any(|attribute| attribute.name() == name)
    }

    /// Whether `expr` reads any of the tree's output columns.
    pub fn is_read_by(&self, expr: &Expr) -> bool {
        expr.column_refs().iter().any(|it| self.has(&it.name))
    }

    /// The names of the attributes that the tree reads from the rows of enclosing queries.
    pub fn outer_references(&self) -> HashSet<&str> {
        let nodes = self.nodes();
        let mut read: HashSet<_> = nodes.iter().flat_map(|node| node.operator.reads()).collect();
        for attribute in nodes.iter().flat_map(|node| node.operator.introduces()) {
            read.remove(attribute.name().as_str());
        }
        read
    }

    /// The same operator over changed inputs.
    pub fn map_inputs(self, change: impl FnMut(Self) -> Result<Self>) -> Result<Self> {
        check_interrupt()?;
        let (operator, inputs) = self.into_parts();
        Ok(Self::new(operator, inputs.into_iter().map(change).try_collect()?))
    }

    /// Changes every expression in the tree.
    pub fn rewrite_exprs(&mut self, change: &mut impl FnMut(Expr) -> Result<Expr>) -> Result<()> {
        for expr in Arc::make_mut(&mut self.operator).exprs_mut() {
            check_interrupt()?;
            *expr = change(std::mem::take(expr))?;
        }
        self.inputs.iter_mut().try_for_each(|input| input.rewrite_exprs(change))
    }

    pub fn rename(&mut self, renaming: &Renaming) -> Result<()> {
        Arc::make_mut(&mut self.operator).rename(renaming)?;
        self.columns.iter_mut().for_each(|it| *it = renamed(it, renaming));
        self.inputs.iter_mut().try_for_each(|input| input.rename(renaming))
    }
}

impl Operator {
    pub fn rename(&mut self, renaming: &Renaming) -> Result<()> {
        self.attributes_mut().into_iter().for_each(|it| *it = renamed(it, renaming));
        for expr in self.exprs_mut() {
            *expr = substituted(std::mem::take(expr), |name| renaming.get(name).map(column))?;
        }
        Ok(())
    }
}

pub fn renamed(attribute: &Attribute, renaming: &Renaming) -> Attribute {
    Arc::clone(renaming.get(attribute.name()).unwrap_or(attribute))
}

/// Replaces each attribute in the expression for which `value` returns a replacement.
pub fn substituted(expr: Expr, value: impl Fn(&str) -> Option<Expr>) -> Result<Expr> {
    let replaced = expr.transform_up(|part| {
        let value = part.try_as_col().and_then(|it| value(&it.name));
        Ok(value.map_or(Transformed::no(part), Transformed::yes))
    })?;
    Ok(replaced.data)
}

/// How many operators and operands an expression has. A long literal counts as several.
pub fn size(expr: &Expr) -> usize {
    let mut size = 0;
    let _never_fails = expr.apply(|part| {
        size += 1 + part.as_literal().map_or(0, |it| it.size() / LITERAL_BYTES_PER_NODE);
        Ok(TreeNodeRecursion::Continue)
    });
    size
}
