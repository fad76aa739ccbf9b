//! What a statement shares with the views and policies that stand in for its tables.

use std::sync::Arc;
use std::time::SystemTime;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::catalog::TableProvider;
use datafusion::common::ScalarValue;
use datafusion::datasource::empty::EmptyTable;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{Ident, Query};
use tributary_catalog::{AsOf, NamedType, VirtualTable};
use tributary_functions::text_type::erased;
use tributary_ir::{
    Attribute, Attributes, Fragment, Listing, Operator, Provided, ProvidedRows, QueryPlan, Scan,
    Visibility, check_interrupt, column,
};

use crate::bind::{
    Binder, Lineage, check_infinities, erase_text_types, text_type_of, with_duration_fields,
    with_printed_places, with_sql_meaning,
};
use crate::definitions::Definitions;
use crate::{
    Assignment, CatalogFunction, Column, Declared, Error, Relation, Result, SessionCall,
    SessionZone, limits,
};

/// What the names in a query stand for, to the user who sent it.
pub trait Names {
    /// Resolves `[[catalog.]schema.]table` to a table with fresh attributes.
    fn table(&mut self, written: &[Ident], context: &mut Context) -> Result<Table>;

    /// The same as [`Self::table`], for an earlier version of the table.
    fn table_as_of(&mut self, _: &[Ident], _: AsOf, _: &mut Context) -> Result<Table> {
        Err(Error::unsupported("AS OF here"))
    }

    /// The value of `current_user` or a similar session function, if `name` is one.
    fn session_value(&self, name: &str) -> Option<ScalarValue>;

    /// The value of a function that depends on the session's state, and not only on its user.
    fn session_call(&self, _: SessionCall) -> Result<ScalarValue> {
        Err(Error::unsupported("a function of the session, without one,"))
    }

    /// `format_type` or another function that reads the catalog, if `name` is one.
    fn catalog_function(&self, _name: &str) -> Option<CatalogFunction> {
        None
    }

    /// The enum of this name, if a column that the user sees has one.
    fn enum_type(&self, name: &str) -> Option<NamedType>;
}

pub struct Table {
    pub schema: String,
    pub name: String,
    pub relation: Relation,
    /// The names of the primary key's columns.
    pub primary_key: Vec<String>,
}

#[derive(Clone, Copy)]
pub enum Parameters<'a> {
    /// The values are written into the plan as literals.
    Values(&'a [ScalarValue]),
    /// The parameters stay placeholders, with these types.
    Typed(&'a [DataType]),
    /// The parameters stay placeholders, and their types are inferred from their uses.
    Untyped,
    /// Like `Untyped`, but the client has given the types of some.
    Declared(&'a [Option<DataType>]),
}

pub struct Context<'a> {
    /// The function registry.
    pub(crate) session: &'a SessionState,
    pub(crate) parameters: Parameters<'a>,
    /// By position: the type of each untyped parameter, from the first use that implies one.
    pub(crate) parameter_types: Vec<Option<DataType>>,
    pub(crate) assignments: Vec<Assignment>,
    pub(crate) printed_parameters: Vec<(usize, DataType)>,
    pub(crate) attributes: Attributes,
    pub(crate) lineage: Lineage,
    pub(crate) relations: usize,
    operators: usize,
    pub(crate) definitions: Definitions,
    pub(crate) is_in_view: bool,
    pub(crate) is_momentary: bool,
    pub(crate) time_zone: SessionZone,
    /// What `now()` is in a constant that is computed while binding.
    pub(crate) now: SystemTime,
}

pub struct Bound {
    pub plan: QueryPlan,
    /// The result's column names, which may repeat.
    pub names: Vec<String>,
    /// For each column, whether it is a `numeric` without a scale although its type has one.
    pub unscaled: Vec<bool>,
    /// See [`Parameters::Untyped`]. The list ends at the last parameter whose type was inferred.
    pub parameter_types: Vec<Option<DataType>>,
    /// The plan is valid only if each of these parameters' values satisfies
    /// [`is_printed`](crate::is_printed) for its type.
    pub printed_parameters: Vec<(usize, DataType)>,
    /// Whether the plan depends on the time or the values it was bound with, and cannot be cached.
    pub is_momentary: bool,
    pub declarations: Declarations,
}

/// What a client of PostgreSQL's protocol needs to know of a query. No type in it is erased.
#[derive(Default)]
pub struct Declarations {
    pub columns: Vec<Column>,
    /// Like [`Bound::parameter_types`].
    pub parameters: Vec<Option<DataType>>,
    pub assignments: Vec<Assignment>,
}

impl<'a> Context<'a> {
    pub fn new(session: &'a SessionState, parameters: Parameters<'a>) -> Self {
        Self {
            session,
            parameters,
            parameter_types: match parameters {
                Parameters::Declared(types) => types.to_vec(),
                _ => Vec::new(),
            },
            assignments: Vec::new(),
            printed_parameters: Vec::new(),
            attributes: Attributes::default(),
            lineage: Lineage::default(),
            relations: 0,
            operators: 0,
            definitions: Definitions::default(),
            is_in_view: false,
            is_momentary: false,
            now: SystemTime::now(),
            time_zone: SessionZone::default(),
        }
    }

    pub fn in_time_zone(self, time_zone: SessionZone) -> Self {
        Self { time_zone, ..self }
    }

    pub fn at_time(self, now: SystemTime) -> Self {
        Self { now, ..self }
    }

    /// Reads a parameter's text, as a cast of a quoted literal would.
    pub fn read(
        &mut self,
        text: &str,
        to: &DataType,
        names: &mut dyn Names,
    ) -> Result<ScalarValue> {
        Binder::new(self, names).read(text, to)
    }

    /// Binds the statement's own query.
    pub fn bind_statement(&mut self, query: Query, names: &mut dyn Names) -> Result<Relation> {
        let mut binder = Binder::new(self, names);
        let relation = binder.query(query)?;
        binder.with_names(relation)
    }

    /// Binds the query of a view or a policy.
    pub fn bind(&mut self, query: Query, names: &mut dyn Names) -> Result<Relation> {
        Binder::new(self, names).query(query)
    }

    pub fn finish(mut self, Relation { tree, columns }: Relation) -> Result<Bound> {
        let tree = std::mem::take(&mut self.definitions).attached_to(tree);
        check_extent(&tree)?;
        tree.nodes().iter().flat_map(|it| it.operator.exprs()).try_for_each(check_infinities)?;
        let mut tree = with_duration_fields(tree, &mut self.attributes)?;
        let (lineage, attributes) = (&self.lineage, &self.attributes);
        tree.rewrite_exprs(&mut |expr| with_printed_places(expr, lineage, attributes))?;
        let unscaled =
            columns.iter().map(|it| lineage.is_unscaled(&column(&it.attribute))).collect();
        tree.rewrite_exprs(&mut |expr| self.with_time_meaning(expr))?;
        let Self {
            attributes,
            parameter_types: parameters,
            printed_parameters,
            is_momentary,
            assignments,
            ..
        } = self;
        tree.rewrite_exprs(&mut |expr| with_sql_meaning(expr, &attributes))?;
        let (names, outputs) =
            columns.iter().map(|it| (it.name.clone(), Arc::clone(&it.attribute))).unzip();
        let mut plan = QueryPlan { tree, outputs, attributes };
        erase_text_types(&mut plan)?;
        let parameter_types = parameters.iter().map(|it| it.as_ref().map(erased)).collect();
        let declarations = Declarations { columns, parameters, assignments };
        Ok(Bound {
            plan,
            names,
            unscaled,
            parameter_types,
            printed_parameters,
            is_momentary,
            declarations,
        })
    }

    pub fn scan(&mut self, table: &Arc<VirtualTable>) -> Relation {
        let attribute = |(at, column): (usize, &tributary_catalog::Column)| {
            let data_type =
                match (&column.data_type, column.named_type.as_ref().and_then(text_type_of)) {
                    (DataType::Utf8, Some(own)) => own,
                    (DataType::List(it), Some(own)) if *it.data_type() == DataType::Utf8 => {
                        DataType::new_list(own, true)
                    }
                    (plain, _) => plain.clone(),
                };
            (self.attributes.stored(table, at, &data_type), at)
        };
        let columns: Vec<_> = table.columns().iter().enumerate().map(attribute).collect();
        for (attribute, at) in &columns {
            self.lineage.note_stored(attribute, &table.columns()[*at].native_type);
        }
        let copy = Arc::clone(&table.authority.table);
        let visibility = Visibility::Whole;
        let scan = Operator::Scan(Scan { table: Arc::clone(table), copy, columns, visibility });
        let mut relation = named(scan, table.columns().iter().map(|it| &it.name));
        for (at, column) in relation.columns.iter_mut().enumerate() {
            column.declared = Some(Declared::stored(table, at));
        }
        relation
    }

    /// Rows as they are at this moment.
    pub fn provided(&mut self, name: String, rows: Arc<dyn TableProvider>) -> Relation {
        self.leaf(name, ProvidedRows::Table(rows))
    }

    /// A table of the catalog, with the name in `pg_type` of each column's type.
    pub fn listed<'t>(
        &mut self,
        name: String,
        rows: Arc<dyn Listing>,
        types: impl Iterator<Item = &'t str>,
    ) -> Relation {
        let mut relation = self.leaf(name, ProvidedRows::Listed(rows));
        for (column, of) in relation.columns.iter_mut().zip(types) {
            self.lineage.aliases.note_column(&column.attribute, of);
            column.declared = Some(Declared::named(of.trim_start_matches('_')));
        }
        relation
    }

    fn leaf(&mut self, name: String, rows: ProvidedRows) -> Relation {
        self.is_momentary = true;
        let schema = rows.schema();
        let fresh = |it: &Attribute| self.attributes.fresh(it.name(), it.data_type());
        let columns = schema.fields().iter().map(fresh).collect();
        let names = schema.fields().iter().map(|it| it.name());
        named(Operator::Provided(Provided { name, rows, columns }), names)
    }

    /// A leaf with the columns of `relation`, and nothing of how it gets them. It is only for show.
    pub fn opaque(&mut self, name: String, relation: &Relation) -> Relation {
        let stand_in = |it: &Column| {
            let attribute = self.attributes.fresh(&it.name, it.attribute.data_type());
            self.lineage.note(&attribute, &column(&it.attribute));
            it.held_by(attribute)
        };
        let columns: Vec<_> = relation.columns.iter().map(stand_in).collect();
        let attributes: Vec<_> = columns.iter().map(|it| Arc::clone(&it.attribute)).collect();
        let rows = ProvidedRows::Table(Arc::new(EmptyTable::new(Arc::new(Schema::new(
            attributes.clone(),
        )))));
        let leaf = Operator::Provided(Provided { name, rows, columns: attributes });
        Relation { tree: Fragment::new(leaf, Vec::new()), columns }
    }

    /// The value that quoted text has when it is compared with a value of the type `to`.
    pub fn read_as(
        &mut self,
        text: &str,
        to: &DataType,
        names: &mut dyn Names,
    ) -> Option<ScalarValue> {
        Binder::new(self, names).read_as(text, to)
    }

    pub(crate) fn count_operators(&mut self, more: usize) -> Result<()> {
        check_interrupt()?;
        self.operators += more;
        if self.operators > limits::BOUND_OPERATORS {
            let what = "operators and columns, counting those that are repeated at each use";
            return Err(Error::over_limit(what, limits::BOUND_OPERATORS));
        }
        Ok(())
    }

    pub(crate) fn count_relations(&mut self, more: usize) -> Result<()> {
        check_interrupt()?;
        self.relations += more;
        if self.relations > limits::RELATIONS {
            return Err(Error::over_limit("tables and subqueries", limits::RELATIONS));
        }
        Ok(())
    }
}

fn check_extent(tree: &Fragment) -> Result<()> {
    let (mut level, mut columns) = (vec![tree], 0);
    for depth in 1..=limits::PLAN_DEPTH {
        columns += depth * level.iter().map(|it| it.operator.introduces().len()).sum::<usize>();
        if columns > limits::PASSED_COLUMNS {
            let what = "columns, counting each at every step that follows it";
            return Err(Error::over_limit(what, limits::PASSED_COLUMNS));
        }
        level = level.into_iter().flat_map(|it| &it.inputs).collect();
        if level.is_empty() {
            return Ok(());
        }
    }
    Err(Error::over_limit("steps that build on one another", limits::PLAN_DEPTH))
}

fn named<'n>(leaf: Operator, names: impl Iterator<Item = &'n String>) -> Relation {
    let tree = Fragment::new(leaf, Vec::new());
    let columns = names.zip(&tree.columns).map(|(name, it)| Column::new(name, it)).collect();
    Relation { tree, columns }
}
