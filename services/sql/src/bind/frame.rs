//! What one `SELECT` gathers while its expressions are bound.

use std::collections::HashSet;

use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::NamedWindowDefinition;
use tributary_ir::{Apply, Attribute, Definition, Fragment, Operator, Unnest};

use super::Binder;
use super::scope::Scope;
use super::select_list::Output;
use super::window::same_window;
use crate::{Error, Result, SqlState};

#[derive(Default)]
pub(super) struct Frame {
    pub(super) scope: Scope,
    pub(super) clause: Clause,
    /// The select list, once later clauses may use its names.
    pub(super) outputs: Vec<Output>,
    /// Whether the select list's names take precedence over the input's.
    pub(super) prefers_outputs: bool,
    pub(super) named_windows: Vec<NamedWindowDefinition>,
    pub(super) aggregates: Vec<Definition>,
    /// Each call of `GROUPING`, with its arguments.
    pub(super) groupings: Vec<(Attribute, Vec<Expr>)>,
    /// Steps that are not in the tree yet, in binding order, so each reads only earlier ones.
    pub(super) waiting: Vec<Step>,
    /// The conditions under which `CASE` reaches the expression that is being bound.
    pub(super) guards: Vec<Expr>,
}

/// The clause that an expression is in, which decides the kinds of function it may call.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Clause {
    #[default]
    Select,
    Having,
    WindowCall,
    /// A clause that is evaluated for each input row, with its name for errors.
    Rows(&'static str),
}

/// A part of an expression that needs a relational operator of its own.
pub(super) enum Step {
    Subquery(Apply, Fragment),
    Window(Definition),
    Unnest(Definition),
}

impl Clause {
    pub(super) fn check_aggregate(self) -> Result<()> {
        let Self::Rows(clause) = self else { return Ok(()) };
        let hint = if clause == "WHERE" { "; use HAVING" } else { "" };
        let message = format!("aggregate functions are not allowed in {clause}{hint}");
        Err(Error::new(SqlState::GroupingError, message))
    }

    pub(super) fn check_window(self) -> Result<()> {
        let clause = match self {
            Self::Select => return Ok(()),
            Self::Having => "HAVING",
            Self::WindowCall => "another window function",
            Self::Rows(clause) => clause,
        };
        let message = format!("window functions are not allowed in {clause}; use a subquery");
        Err(Error::new(SqlState::WindowingError, message))
    }
}

impl Step {
    fn gives(&self) -> Vec<&Attribute> {
        match self {
            Self::Subquery(apply, tree) => match &apply.join.kind {
                tributary_ir::JoinKind::Mark(mark) => vec![mark],
                _ => tree.columns.iter().collect(),
            },
            Self::Window((attribute, _)) | Self::Unnest((attribute, _)) => vec![attribute],
        }
    }

    fn reads(&self) -> HashSet<String> {
        match self {
            Self::Subquery(apply, tree) => {
                let outer = tree.outer_references().into_iter().map(str::to_owned);
                outer.chain(names_in(apply.join.conditions.iter().chain(&apply.guards))).collect()
            }
            Self::Window((_, expr)) | Self::Unnest((_, expr)) => names_in([expr]),
        }
    }

    fn gives_any(&self, names: &HashSet<String>) -> bool {
        self.gives().iter().any(|it| names.contains(it.name()))
    }
}

pub(super) fn names_in<'e>(exprs: impl IntoIterator<Item = &'e Expr>) -> HashSet<String> {
    exprs.into_iter().flat_map(Expr::column_refs).map(|it| it.name.clone()).collect()
}

impl Frame {
    /// `attributes`, and all that the waiting steps which produce them read, transitively.
    pub(super) fn reads_for(&self, attributes: &HashSet<String>) -> HashSet<String> {
        let mut needed = attributes.clone();
        for step in self.waiting.iter().rev() {
            if step.gives_any(&needed) {
                needed.extend(step.reads());
            }
        }
        needed
    }

    /// Whether set-returning functions are waiting, and the expressions read none of them.
    pub(super) fn unnests_apart_from<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> bool {
        let read = self.reads_for(&names_in(exprs));
        let mut unnests = self.waiting.iter().filter(|it| matches!(it, Step::Unnest(_))).peekable();
        unnests.peek().is_some() && !unnests.any(|it| it.gives_any(&read))
    }

    /// Removes the waiting steps that produce `attributes`, and the steps that those depend on.
    pub(super) fn take_steps(&mut self, attributes: &HashSet<String>) -> Vec<Step> {
        let needed = self.reads_for(attributes);
        self.waiting.extract_if(.., |step| step.gives_any(&needed)).collect()
    }
}

impl Binder<'_, '_> {
    pub(super) fn frame(&mut self) -> &mut Frame {
        let innermost = self.frames.len() - 1;
        &mut self.frames[innermost]
    }

    /// Binds in a frame of its own, and returns that frame's scope too.
    pub(super) fn in_frame<T>(
        &mut self,
        scope: Scope,
        clause: Clause,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Scope)> {
        self.frames.push(Frame { scope, clause, ..Frame::default() });
        let bound = bind(self);
        let frame = self.frames.pop().unwrap_or_default();
        Ok((bound?, frame.scope))
    }

    /// Binds an expression that is evaluated separately, so the enclosing `CASE` does not guard it.
    pub(super) fn in_clause<T>(
        &mut self,
        clause: Clause,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = std::mem::replace(&mut self.frame().clause, clause);
        let guards = std::mem::take(&mut self.frame().guards);
        let bound = bind(self);
        (self.frame().clause, self.frame().guards) = (outer, guards);
        bound
    }

    /// Adds the waiting steps that `exprs` read to the tree.
    pub(super) fn supplied<'e>(
        &mut self,
        tree: Fragment,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Fragment {
        if self.frame().waiting.is_empty() {
            return tree;
        }
        let steps = self.frame().take_steps(&names_in(exprs));
        self.with_steps(tree, steps)
    }

    /// Calls over the same window share an operator, and so do set-returning functions, which
    /// advance in lockstep. So both kinds are held back until a step reads one of them.
    pub(super) fn with_steps(&mut self, mut tree: Fragment, steps: Vec<Step>) -> Fragment {
        let mut held: Vec<Step> = Vec::new();
        for step in steps {
            let reads = step.reads();
            if held.iter().any(|it| it.gives_any(&reads)) {
                tree = self.with_held(tree, std::mem::take(&mut held));
            }
            match step {
                Step::Subquery(apply, right) => {
                    tree = Fragment::new(Operator::Apply(apply), vec![tree, right]);
                }
                other => held.push(other),
            }
        }
        self.with_held(tree, held)
    }

    fn with_held(&mut self, tree: Fragment, held: Vec<Step>) -> Fragment {
        let (mut windows, mut lists) = (Vec::<Vec<Definition>>::new(), Vec::new());
        for step in held {
            match step {
                Step::Window(call) => {
                    match windows.iter_mut().find(|it| same_window(&it[0].1, &call.1)) {
                        Some(calls) => calls.push(call),
                        None => windows.push(vec![call]),
                    }
                }
                Step::Unnest(list) => lists.push(list),
                Step::Subquery(..) => {}
            }
        }
        let tree = windows.into_iter().map(Operator::Window).fold(tree, Fragment::then);
        if lists.is_empty() {
            return tree;
        }
        let ordinality = Some(self.ordinality());
        tree.then(Operator::Unnest(Unnest { lists, ordinality, is_outer: false }))
    }
}
