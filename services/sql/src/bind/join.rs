//! Joins, and the columns that `USING` and `NATURAL` merge.

use std::collections::HashSet;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Expr, Operator as BinaryOperator, lit};
use datafusion::sql::sqlparser::ast::{self, Ident, JoinConstraint, JoinOperator, TableWithJoins};
use itertools::Itertools;
use tributary_ir::{Apply, Fragment, JoinKind, Operator, column, numbering, renamed};

use super::frame::{Clause, names_in};
use super::from::Earlier;
use super::scope::{Scope, find, named_exactly};
use super::{Binder, Column, declared};
use crate::spelling::{exactly, identifiers, select};
use crate::{Error, Result, SqlState};

type Side = (Fragment, Scope);

/// An `Apply` if the right side reads the left, and otherwise a join.
pub(super) fn joined(
    left: Fragment,
    kind: JoinKind,
    conditions: Vec<Expr>,
    right: Fragment,
) -> Fragment {
    match is_lateral(&left, &right) {
        true => Fragment::new(Operator::Apply(Apply::new(kind, conditions)), vec![left, right]),
        false => left.join(kind, conditions, right),
    }
}

fn is_lateral(left: &Fragment, right: &Fragment) -> bool {
    right.outer_references().iter().any(|it| left.has(it))
}

impl Binder<'_, '_> {
    pub(super) fn joins(&mut self, written: TableWithJoins, earlier: &Earlier) -> Result<Side> {
        let mut left = self.factor(written.relation, earlier)?;
        for ast::Join { relation, join_operator, .. } in written.joins {
            let right = self.factor(relation, &[earlier, &[&left.1]].concat())?;
            left = self.join(left, join_operator, right)?;
        }
        Ok(left)
    }

    fn join(&mut self, mut left: Side, operator: JoinOperator, mut right: Side) -> Result<Side> {
        use JoinOperator as Written;
        let (kind, keeps_right, constraint) = match operator {
            Written::Join(on) | Written::Inner(on) | Written::CrossJoin(on) => {
                (JoinKind::Inner, false, on)
            }
            Written::Left(on) | Written::LeftOuter(on) => (JoinKind::Left, false, on),
            Written::Right(on) | Written::RightOuter(on) => (JoinKind::Left, true, on),
            Written::FullOuter(on) => (JoinKind::Full, false, on),
            Written::Semi(on) | Written::LeftSemi(on) => (JoinKind::Semi, false, on),
            Written::RightSemi(on) => (JoinKind::Semi, true, on),
            Written::Anti(on) | Written::LeftAnti(on) => (JoinKind::Anti, false, on),
            Written::RightAnti(on) => (JoinKind::Anti, true, on),
            _ => return Err(Error::unsupported("this kind of join")),
        };
        if (keeps_right || kind == JoinKind::Full) && is_lateral(&left.0, &right.0) {
            let message = "a LATERAL item cannot read the left side of its RIGHT or FULL JOIN";
            return Err(Error::new(SqlState::InvalidColumnReference, message));
        }
        if kind == JoinKind::Full || (kind == JoinKind::Left && keeps_right) {
            left = self.with_presence(left);
        }
        if kind == JoinKind::Full || (kind == JoinKind::Left && !keeps_right) {
            right = self.with_presence(right);
        }
        let pairs = match &constraint {
            JoinConstraint::Using(names) => {
                pairs(names.iter().flat_map(identifiers).collect(), &left.1, &right.1)?
            }
            JoinConstraint::Natural => pairs(common_names(&left.1, &right.1), &left.1, &right.1)?,
            _ => Vec::new(),
        };
        let only_kept =
            (!kind.outputs_right()).then(|| if keeps_right { &right.1 } else { &left.1 }.clone());
        let (kept, other) = if keeps_right { (right.0, left.0) } else { (left.0, right.0) };
        let mut both = left.1;
        both.extend(right.1);
        super::scope::check_columns(both.columns.len())?;

        let (tree, mut scope) = self.in_frame(both, Clause::Rows("JOIN conditions"), |binder| {
            let conditions = match constraint {
                JoinConstraint::On(condition) => binder.conditions(Some(condition), "ON")?,
                _ => {
                    let values =
                        pairs.iter().map(|pair| pair.each_ref().map(|it| column(&it.attribute)));
                    values.map(|[a, b]| binder.binary(a, BinaryOperator::Eq, b)).try_collect()?
                }
            };
            binder.join_on(kept, kind.clone(), conditions, other)
        })?;
        if let Some(scope) = only_kept {
            return Ok((tree, scope));
        }
        let merge = |[left, right]: &[Column; 2]| match kind {
            JoinKind::Full => {
                self.call("coalesce", vec![column(&left.attribute), column(&right.attribute)])
            }
            _ => Ok(column(if keeps_right { &right.attribute } else { &left.attribute })),
        };
        let merged: Vec<Expr> = pairs.iter().map(merge).try_collect()?;
        let (tree, merged) =
            self.computed(tree, pairs.iter().map(|[it, _]| it.name.as_str()).zip(merged))?;
        for paired in pairs.iter().flatten() {
            let is_paired =
                |it: &Column| it.attribute == paired.attribute && it.name == paired.name;
            scope.columns.iter().position(is_paired).map(|at| scope.columns.remove(at));
        }
        let column = |(pair, held): (&[Column; 2], _)| Column {
            declared: declared::merged(pair),
            ..pair[0].held_by(held)
        };
        scope.columns.splice(0..0, pairs.iter().zip(merged).map(column));
        Ok((tree, scope))
    }

    /// A subquery in a join condition is computed on the side whose columns it reads.
    fn join_on(
        &mut self,
        left: Fragment,
        kind: JoinKind,
        conditions: Vec<Expr>,
        right: Fragment,
    ) -> Result<Fragment> {
        if self.frame().waiting.is_empty() {
            return Ok(joined(left, kind, conditions, right));
        }
        if kind == JoinKind::Inner {
            let product = joined(left, kind, Vec::new(), right);
            return Ok(self.supplied(product, &conditions).filter(conditions));
        }
        let (mut left, mut of_right) = (left, Vec::new());
        let mut reads_both = false;
        for name in names_in(&conditions).into_iter().sorted() {
            let name = HashSet::from([name]);
            let reads = self.frame().reads_for(&name);
            let steps = self.frame().take_steps(&name);
            if reads.iter().any(|it| right.has(it)) {
                reads_both |= reads.iter().any(|it| left.has(it));
                of_right.extend(steps);
            } else {
                left = self.with_steps(left, steps);
            }
        }
        if kind != JoinKind::Full || !reads_both {
            return Ok(joined(left, kind, conditions, self.with_steps(right, of_right)));
        }
        // A lateral join finds the row numbers of matching right rows. A full join then fetches
        // them.
        let number = numbering(row_number_udwf(), Vec::new(), Vec::new());
        let number = self.context.attributes.define("row_number", number)?;
        let numbered = right.then(Operator::Window(vec![number.clone()]));
        let (id, columns) = (self.context.attributes.fresh_id(), numbered.columns.clone());
        let right = numbered.then(Operator::Shared { id, uses: 1, columns, is_required: true });
        let candidates = self.with_steps(right.clone(), of_right).filter(conditions);
        let (matches, renaming) = self.context.attributes.copy(&candidates)?;
        let same = column(&renamed(&number.0, &renaming)).eq(column(&number.0));
        Ok(joined(left, JoinKind::Left, Vec::new(), matches).join(kind, vec![same], right))
    }

    /// Adds an attribute that distinguishes the side's real rows from an outer join's NULL-filled
    /// rows.
    fn with_presence(&mut self, (tree, mut scope): Side) -> Side {
        let present = self.context.attributes.fresh("present", &DataType::Boolean);
        for item in &mut scope.items {
            item.presence.get_or_insert_with(|| present.clone());
        }
        (tree.compute(vec![(present, lit(true))]), scope)
    }
}

fn common_names(left: &Scope, right: &Scope) -> Vec<Ident> {
    // Sources differ in the letter case of names, so case is ignored unless that is ambiguous.
    let count =
        |name: &Ident, side: &Scope| select(name, &side.columns, |it| it.postgres_name()).len();
    let written = |name: &str| match count(&Ident::new(name), left) {
        1 => Ident::new(name),
        _ => exactly(name),
    };
    let names = left.columns.iter().map(Column::postgres_name).unique().map(written);
    names.filter(|name| count(name, right) > 0).collect()
}

/// For each name, its column on the left and on the right.
fn pairs(names: Vec<Ident>, left: &Scope, right: &Scope) -> Result<Vec<[Column; 2]>> {
    let pair = |name: &Ident| {
        let of = |scope: &Scope, side: &str| {
            if let [only] = named_exactly(name, &scope.columns)[..] {
                return Ok(only.clone());
            }
            find(name, &scope.columns)?.cloned().ok_or_else(|| {
                let message = format!("column {name} of USING does not exist on the {side} side");
                Error::new(SqlState::UndefinedColumn, message)
            })
        };
        Ok([of(left, "left")?, of(right, "right")?])
    };
    names.iter().map(|name| pair(name).map_err(|it: Error| it.at(name.span.start))).collect()
}
