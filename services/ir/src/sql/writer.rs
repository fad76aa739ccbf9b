//! Folds a fragment's operators into as few nested `SELECT`s as keep their meaning.

use std::ops::Bound;
use std::sync::Arc;

use datafusion::logical_expr::{BinaryExpr, Expr};
use itertools::Itertools;

use super::call::Locator;
use super::conditions::case_when;
use super::expression::{Expressions, Terms, alike};
use super::select::{Clause, Select};
use super::{Feature, MadeFrom, SqlDialect, Term};
use crate::{
    Aggregate, Attribute, AttributeLookup, Definition, Exact, Fragment, Join, JoinKind, KeyTerm,
    Limit, Operator, Refusal, RuntimeFilter, Scan, SourceStatement, can_fail,
};

/// Marks the place of shipped keys. No literal or identifier can hold it.
pub(super) const KEYS_MARKER: &str = "\0";
/// A limit and an offset of this size still add up to a signed 64-bit integer.
const MAX_LIMIT: usize = usize::MAX >> 2;

/// A `SELECT`, and the attributes that are wanted from it.
pub(super) struct Input<'a> {
    pub(super) select: Select,
    pub(super) columns: &'a [Attribute],
}

pub(super) struct Writer<'a> {
    pub(super) dialect: &'a dyn SqlDialect,
    locator: Locator<'a>,
    aliases: usize,
    slice: Option<(Bound<i64>, Bound<i64>)>,
    pub(super) key_terms: Vec<KeyTerm>,
    /// See [`RuntimeFilter::all_keys`].
    pub(super) all_keys: Option<String>,
}

impl<'a> Writer<'a> {
    pub(super) fn new(dialect: &'a dyn SqlDialect, locator: Locator<'a>) -> Self {
        Self { dialect, locator, aliases: 0, slice: None, key_terms: Vec::new(), all_keys: None }
    }

    pub(super) fn sliced(self, range: (Bound<i64>, Bound<i64>)) -> Self {
        Self { slice: Some(range), ..self }
    }

    /// Applies the operator to stand-ins for its inputs.
    pub(super) fn check(
        mut self,
        operator: &Operator,
        attributes: &dyn AttributeLookup,
    ) -> Exact<()> {
        let (mut terms, mut columns) = (Terms::default(), Vec::new());
        for (attribute, semantics) in
            operator.reads().iter().filter_map(|it| attributes.attribute(it))
        {
            let term = match semantics {
                Some(semantics) => Term::stored("c".into(), attribute.data_type(), semantics),
                None => Term::computed("c".into(), attribute.data_type()),
            };
            terms.define(&attribute, term);
            columns.push(attribute);
        }
        let inputs = match operator {
            // A copy of all the terms for each branch would grow with the square of the union.
            Operator::Union(outputs) => {
                let branch = |at: usize| terms.only(outputs.iter().filter_map(|it| it.1.get(at)));
                (0..outputs.first().map_or(2, |(_, inputs)| inputs.len())).map(branch).collect()
            }
            Operator::Join(_) => vec![terms; 2],
            _ => vec![terms],
        };
        let input =
            |terms| Input { select: Select { terms, ..Select::default() }, columns: &columns };
        self.apply(operator, inputs.into_iter().map(input).collect()).map(drop)
    }

    pub(super) fn statement(mut self, fragment: &Fragment) -> Exact<SourceStatement> {
        let mut input = self.input(fragment)?;
        if input.selects_no_aggregate() {
            input.select = self.subquery(&input)?;
        }
        let output = |it: &Attribute| Ok(self.dialect.output(input.select.terms.get(it.name())?));
        let outputs: Vec<String> = input.columns.iter().map(output).try_collect()?;
        let text = input.select.text(&outputs);
        Ok(match text.split_once(KEYS_MARKER) {
            None => SourceStatement::whole(text),
            Some((before, after)) => SourceStatement {
                text: before.to_owned(),
                runtime_filter: Some(RuntimeFilter {
                    terms: self.key_terms,
                    text_after: after.to_owned(),
                    all_keys: self.all_keys,
                }),
            },
        })
    }

    fn input<'f>(&mut self, fragment: &'f Fragment) -> Exact<Input<'f>> {
        let inputs = fragment.inputs.iter().map(|input| self.input(input)).try_collect()?;
        Ok(Input { select: self.apply(&fragment.operator, inputs)?, columns: &fragment.columns })
    }

    fn apply(&mut self, operator: &Operator, inputs: Vec<Input<'_>>) -> Exact<Select> {
        let mut inputs = inputs.into_iter();
        let mut next = || inputs.next().ok_or_else(|| Refusal::new("an input is missing"));
        match operator {
            Operator::Scan(scan) => Ok(self.scan(scan)),
            Operator::Filter(predicates) => {
                let has_having = self.dialect.supports(Feature::Having);
                let last = if has_having { Clause::GroupBy } else { Clause::Where };
                let mut select = self.nest_if_past(last, next()?)?;
                let predicates = self.expressions(&select.terms).filters(predicates)?;
                match select.reached {
                    Clause::Where => select.filters.extend(predicates),
                    _ => select.having.extend(predicates),
                }
                Ok(select)
            }
            Operator::KeyFilter(keys) => self.key_filter(keys, next()?),
            Operator::Compute(definitions) => self.compute(definitions, next()?),
            Operator::Join(join) => self.join(join, next()?, next()?),
            Operator::Aggregate(aggregate) => self.aggregate(aggregate, next()?),
            Operator::Window(definitions) => {
                let mut select = self.nest_if_past(Clause::Where, next()?)?;
                for (attribute, expr) in definitions {
                    let term =
                        self.expressions(&select.terms).window(expr, attribute.data_type())?;
                    select.terms.define(attribute, term);
                }
                Ok(Select { reached: Clause::Window, ..select })
            }
            Operator::Unnest(unnest) => self.unnest(unnest, next()?),
            Operator::Limit(limit) => self.limit(limit, next()?),
            Operator::GroupLimit(limit) => self.group_limit(limit, next()?),
            Operator::Page(_) | Operator::PageCheck { .. } => {
                Err(Refusal::new("its rows are counted here"))
            }
            Operator::Union(outputs) => self.union(outputs, inputs),
            Operator::Sort(_) => Err(Refusal::new("only a sort with a limit is pushed")),
            Operator::Shared { .. } | Operator::With { .. } | Operator::WithScan { .. } => {
                Err(Refusal::new("its rows are needed in several places"))
            }
            Operator::SecurityBarrier => Ok(self.fenced(next()?)?.select),
            Operator::Provided(_)
            | Operator::Values(_)
            | Operator::Apply(_)
            | Operator::GroupingSets(_)
            | Operator::Recursive(_)
            | Operator::WorkTable { .. } => Err(Refusal::inexact("this operator")),
        }
    }

    fn compute(&mut self, definitions: &[Definition], input: Input<'_>) -> Exact<Select> {
        let terms = &input.select.terms;
        let is_group = |name: &str| {
            let made_from = terms.get(name).ok().and_then(|it| it.made_from.as_deref());
            matches!(made_from, Some(MadeFrom::Group { .. }))
        };
        let reads_group = |it: &&Definition| it.1.column_refs().iter().any(|it| is_group(&it.name));
        let of_groups = definitions.iter().filter(reads_group).map(|it| it.0.name().clone());
        let of_groups = of_groups.collect_vec();
        let mut select = match input.select.reached {
            // In the aggregate's own `SELECT`, a percentile needs no array of the values.
            Clause::GroupBy if !of_groups.is_empty() => input.select,
            _ => self.nest_if_past(Clause::Window, input)?,
        };
        if let Some(names) = &mut select.scalar_aggregates {
            names.extend(of_groups);
        }
        for (attribute, expr) in definitions {
            let term = self.expressions(&select.terms).term(expr)?;
            self.dialect.carries(&term)?;
            select.terms.define(attribute, Term { widened_from: None, ..term });
        }
        Ok(Select { computes: true, ..select })
    }

    fn scan(&mut self, scan: &Scan) -> Select {
        let alias = self.alias();
        let qualified = |name: &str| format!("{alias}.{}", self.dialect.identifier(name));
        let from = format!("{} {alias}", self.dialect.table(&scan.copy));
        let mut select = Select { from, ..Select::default() };
        for (attribute, position) in &scan.columns {
            let stored = &scan.copy.columns[*position];
            let sql = self.dialect.column(qualified(&stored.name), stored);
            let term = Term::stored(sql, &stored.data_type, self.dialect.semantics(stored));
            let native_type = Some(stored.native_type.clone());
            let origin = Some((Arc::clone(&scan.copy), *position));
            select.terms.define(attribute, Term { native_type, origin, ..term });
        }
        if let (Some((from, to)), Some(slicing)) = (self.slice, &scan.copy.slicing) {
            for (bound, op) in [(from, ">"), (to, "<")] {
                let (address, or_equal) = match bound {
                    Bound::Included(address) => (address, "="),
                    Bound::Excluded(address) => (address, ""),
                    Bound::Unbounded => continue,
                };
                let address = self.dialect.slice_address(slicing, address);
                let column = qualified(&slicing.column);
                select.filters.push(format!("({column} {op}{or_equal} {address})"));
            }
        }
        select
    }

    fn key_filter(&mut self, keys: &[Expr], input: Input<'_>) -> Exact<Select> {
        let mut select = self.nest_if_past(Clause::Where, input)?;
        for key in keys {
            let expressions = self.expressions(&select.terms);
            // Keys are cast to the term's type, which loses nothing only between integers.
            let mut term = match expressions.type_of(key)?.is_integer() {
                true => expressions.operand(key)?,
                false => expressions.term(key)?,
            };
            let (value, case_index) = (self.dialect.value(&term)?, expressions.case_index(key));
            let is_guarded = can_fail(key, &select.terms) && !select.filters.is_empty();
            if is_guarded && !expressions.is_fully_indexed(key) {
                term = Term::computed(case_when(&select.filters, &value), &term.data_type);
            }
            if term.data_type.is_floating() {
                return Err(Refusal::inexact("a floating-point key"));
            }
            let Term { sql: text, data_type, semantics, .. } = term;
            self.key_terms.push(KeyTerm { text, data_type, semantics, case_index });
        }
        select.filters.push(KEYS_MARKER.to_owned());
        Ok(select)
    }

    fn join(&mut self, join: &Join, left: Input<'_>, right: Input<'_>) -> Exact<Select> {
        let left_columns = left.columns;
        let (mut left, mut right) = match join.kind {
            JoinKind::Full if !self.dialect.supports(Feature::FullJoin) => {
                return Err(Refusal::inexact("FULL JOIN"));
            }
            JoinKind::Full => (self.subquery(&left)?, self.subquery(&right)?),
            JoinKind::Left if right.select.computes => {
                (self.nest_if_past(Clause::Where, left)?, self.subquery(&right)?)
            }
            _ => {
                (self.nest_if_past(Clause::Where, left)?, self.nest_if_past(Clause::Where, right)?)
            }
        };
        left.terms.extend(std::mem::take(&mut right.terms));
        let conditions =
            self.expressions(&left.terms).join_conditions(&join.conditions, left_columns)?;
        match (&join.kind, join.conditions.as_slice()) {
            (JoinKind::Inner, _) => {
                left.joined_to("JOIN", &right, &conditions);
                left.filters.extend(right.filters);
            }
            (JoinKind::Left, _) => {
                left.joined_to("LEFT JOIN", &right, &[conditions, right.filters.clone()].concat());
            }
            (JoinKind::Full, _) => left.joined_to("FULL JOIN", &right, &conditions),
            (JoinKind::Semi | JoinKind::Anti, _) => {
                right.filters.extend(conditions);
                let not = if join.kind == JoinKind::Anti { "NOT " } else { "" };
                left.filters.push(format!("({not}EXISTS ({}))", right.text(&[])));
            }
            (JoinKind::NotIn, [Expr::BinaryExpr(BinaryExpr { left: outer, right: inner, .. })]) => {
                let expressions = self.expressions(&left.terms);
                let (outer, inner) = (expressions.operand(outer)?, expressions.operand(inner)?);
                let [outer, inner] = self.dialect.compared(&outer, &inner)?;
                left.filters.push(format!("({outer} NOT IN ({}))", right.text(&[inner])));
            }
            _ => return Err(Refusal::new("it would run the subquery once for each row")),
        }
        Ok(left)
    }

    fn aggregate(&mut self, aggregate: &Aggregate, input: Input<'_>) -> Exact<Select> {
        // A number in GROUP BY is a position, and engines match computed keys only by their text.
        let mut select = match input.select.computes && !aggregate.groups.is_empty() {
            true => self.subquery(&input)?,
            false => self.nest_if_past(Clause::Where, input)?,
        };
        let mut terms = Terms::default();
        for group in &aggregate.groups {
            let term = select.terms.get(group.name())?;
            let key = self.dialect.grouped(term)?;
            // What a key was made from is not itself grouped.
            let unchanged = (key == term.sql).then(|| Term { made_from: None, ..term.clone() });
            let term = unchanged.unwrap_or_else(|| Term::computed(key.clone(), &term.data_type));
            terms.define(group, term);
            select.groups.push(key);
        }
        for (attribute, expr) in &aggregate.functions {
            let term = self.expressions(&select.terms).aggregate(expr, attribute.data_type())?;
            terms.define(attribute, term);
        }
        let names = aggregate.functions.iter().map(|(attribute, _)| attribute.name().clone());
        let scalar_aggregates = aggregate.groups.is_empty().then(|| names.collect());
        let select = Select { terms, scalar_aggregates, reached: Clause::GroupBy, ..select };
        Ok(select)
    }

    pub(super) fn limit(&mut self, limit: &Limit, input: Input<'_>) -> Exact<Select> {
        let mut select = self.nest_if_past(Clause::Window, input)?;
        let mut keys = Vec::new();
        for key in &limit.order {
            let term = select.terms.get(key.attribute.name())?;
            // A constant orders nothing, and a number there would be a position.
            if term.constant.is_none() {
                let ordered = self.dialect.sorted(term)?;
                keys.push(self.dialect.sort_key(&ordered, key.ascending, key.nulls_first));
            }
        }
        if !keys.is_empty() {
            select.tail = format!(" ORDER BY {}", keys.join(", "));
        }
        let fetch = limit.fetch.unwrap_or(MAX_LIMIT).min(MAX_LIMIT);
        select.tail += &format!(" {}", self.dialect.limit(limit.skip.min(MAX_LIMIT), fetch)?);
        Ok(Select { reached: Clause::Limit, ..select })
    }

    /// Engines move nothing below a limit, even a limit larger than any table.
    pub(super) fn fenced<'f>(&mut self, input: Input<'f>) -> Exact<Input<'f>> {
        let (columns, all) = (input.columns, Limit { order: Vec::new(), skip: 0, fetch: None });
        Ok(Input { select: self.limit(&all, input)?, columns })
    }

    fn union<'f>(
        &mut self,
        outputs: &[(Attribute, Vec<Attribute>)],
        inputs: impl Iterator<Item = Input<'f>>,
    ) -> Exact<Select> {
        let selects: Vec<Select> =
            inputs.map(|input| self.nest_if_past(Clause::Where, input)).try_collect()?;
        if selects.len() > self.dialect.max_union_branches() {
            return Err(Refusal::new("the union has too many branches"));
        }
        let (alias, mut terms) = (self.alias(), Terms::default());
        let mut lists = vec![Vec::new(); selects.len()];
        for (at, (attribute, inputs)) in outputs.iter().enumerate() {
            let own = selects.iter().zip(inputs).map(|(select, it)| select.terms.get(it.name()));
            let own: Vec<&Term> = own.try_collect()?;
            let (values, like) = match own.iter().any(|it| it.constant.is_some()) {
                // Two bare NULLs would make the union's type text.
                true => (
                    own.iter().map(|it| self.dialect.value(it)).try_collect()?,
                    Term::computed(String::new(), attribute.data_type()),
                ),
                false => alike(self.dialect, &own, attribute.data_type())?,
            };
            lists.iter_mut().zip(values).for_each(|(list, it)| list.push(format!("{it} AS c{at}")));
            terms.define(attribute, Term { sql: format!("{alias}.c{at}"), ..like });
        }
        let mut branches = selects.iter().zip(&lists).map(|(select, list)| select.text(list));
        let from = format!("({}) {alias}", branches.join(" UNION ALL "));
        Ok(Select { from, terms, ..Select::default() })
    }

    /// Wraps the input in a subquery if it already uses a clause that comes after `clause`.
    pub(super) fn nest_if_past(&mut self, clause: Clause, input: Input<'_>) -> Exact<Select> {
        let fits = input.select.reached <= clause && input.select.scalar_aggregates.is_none();
        if fits { Ok(input.select) } else { self.subquery(&input) }
    }

    pub(super) fn subquery(&mut self, input: &Input<'_>) -> Exact<Select> {
        let alias = self.alias();
        let (mut terms, mut outputs) = (Terms::default(), Vec::new());
        for (at, attribute) in input.columns.iter().enumerate() {
            let term = input.select.terms.get(attribute.name())?;
            // MariaDB fails if a name given here is also that of a column in the GROUP BY.
            let name = format!("{alias}c{at}");
            outputs.push(format!("{} AS {name}", term.sql));
            let outer = Term::stored(format!("{alias}.{name}"), &term.data_type, term.semantics);
            let (native_type, origin) = (term.native_type.clone(), term.origin.clone());
            terms.define(attribute, Term { native_type, origin, ..outer });
        }
        if input.selects_no_aggregate() {
            outputs.push("count(*) AS n".to_owned());
        }
        let from = format!("({}) {alias}", input.select.text(&outputs));
        Ok(Select { terms, from, ..Select::default() })
    }

    pub(super) fn expressions<'t>(&self, terms: &'t Terms) -> Expressions<'t>
    where
        'a: 't,
    {
        Expressions::new(self.dialect, terms, self.locator)
    }

    pub(super) fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }
}

impl Input<'_> {
    fn selects_no_aggregate(&self) -> bool {
        let selects_one =
            |names: &Vec<String>| self.columns.iter().any(|it| names.contains(it.name()));
        self.select.scalar_aggregates.as_ref().is_some_and(|names| !selects_one(names))
    }
}
