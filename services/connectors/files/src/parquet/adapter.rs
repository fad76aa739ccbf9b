//! Mends a file's columns as they are decoded, before any expression sees them.
//!
//! Where a struct is NULL, the decoder leaves an arbitrary value in each required field, and
//! DataFusion takes a field without looking at its struct. So those fields are made NULL as well.
//! Old dates are rebased in the same pass.

use std::collections::HashMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StructArray, make_array};
use datafusion::arrow::compute::{is_null, nullif};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr_adapter::{
    DefaultPhysicalExprAdapterFactory, PhysicalExprAdapter, PhysicalExprAdapterFactory,
};
use datafusion::physical_plan::PhysicalExpr;

use super::calendar::{Rebase, Rule};

type Expr = Arc<dyn PhysicalExpr>;

#[derive(Debug)]
pub(super) struct AdapterFactory;

impl PhysicalExprAdapterFactory for AdapterFactory {
    fn create(&self, table: SchemaRef, file: SchemaRef) -> Result<Arc<dyn PhysicalExprAdapter>> {
        let rebase = Arc::new(Rebase::of(&file));
        let (mut fields, mut mended) = (file.fields().to_vec(), HashMap::new());
        for field in &mut fields {
            if hides_nulls(field) || rebase.rules(field.name()).any(|rule| rule != Rule::Keep) {
                *field = relaxed(field, true);
                mended.insert(field.name().clone(), field.clone());
            }
        }
        let casts =
            DefaultPhysicalExprAdapterFactory.create(table, Arc::new(Schema::new(fields)))?;
        Ok(Arc::new(Adapter { casts, mended, rebase }))
    }
}

#[derive(Debug)]
struct Adapter {
    /// Converts the file's columns, once they are mended, to the table's types.
    casts: Arc<dyn PhysicalExprAdapter>,
    mended: HashMap<String, FieldRef>,
    rebase: Arc<Rebase>,
}

impl PhysicalExprAdapter for Adapter {
    fn rewrite(&self, expr: Expr) -> Result<Expr> {
        let wrapped = self.casts.rewrite(expr)?.transform_up(|expr| {
            let field = expr.downcast_ref::<Column>().and_then(|it| self.mended.get(it.name()));
            let Some(field) = field.cloned() else { return Ok(Transformed::no(expr)) };
            let mended = Mended { stored: expr, field, rebase: self.rebase.clone() };
            Ok(Transformed::yes(Arc::new(mended) as Expr))
        })?;
        Ok(wrapped.data)
    }
}

/// The field of the elements of a list, or of the entries of a map.
fn element(data_type: &DataType) -> Option<&FieldRef> {
    use DataType::*;
    match data_type {
        List(it) | LargeList(it) | ListView(it) | LargeListView(it) => Some(it),
        FixedSizeList(it, _) | Map(it, _) => Some(it),
        _ => None,
    }
}

fn hides_nulls(field: &FieldRef) -> bool {
    match field.data_type() {
        DataType::Struct(fields) => {
            fields.iter().any(|it| field.is_nullable() && !it.is_nullable() || hides_nulls(it))
        }
        other => element(other).is_some_and(hides_nulls),
    }
}

/// The field with everything inside it nullable, except the keys of maps.
fn relaxed(field: &FieldRef, nullable: bool) -> FieldRef {
    use DataType::*;
    let data_type = match field.data_type() {
        Struct(fields) => Struct(fields.iter().map(|it| relaxed(it, true)).collect()),
        List(it) => List(relaxed(it, true)),
        LargeList(it) => LargeList(relaxed(it, true)),
        ListView(it) => ListView(relaxed(it, true)),
        LargeListView(it) => LargeListView(relaxed(it, true)),
        FixedSizeList(it, size) => FixedSizeList(relaxed(it, true), *size),
        Map(entries, sorted) if let Struct(pair) = entries.data_type() => {
            let pair = pair.iter().enumerate().map(|(at, it)| relaxed(it, at > 0)).collect();
            Map(Arc::new(Field::new(entries.name(), Struct(pair), false)), *sorted)
        }
        other => other.clone(),
    };
    Arc::new(Field::new(field.name(), data_type, nullable))
}

#[derive(Clone, Debug, Eq)]
struct Mended {
    stored: Expr,
    field: FieldRef,
    rebase: Arc<Rebase>,
}

impl Mended {
    /// Takes one of `rules` for each leaf.
    fn mend(
        &self,
        values: ArrayRef,
        to: &DataType,
        rules: &mut dyn Iterator<Item = Rule>,
    ) -> Result<ArrayRef> {
        if let (Some(parent), DataType::Struct(fields)) = (values.as_struct_opt(), to) {
            let absent = (parent.null_count() > 0).then(|| is_null(parent)).transpose()?;
            let mut children = Vec::new();
            for (child, field) in parent.columns().iter().zip(fields) {
                let child = absent.as_ref().map_or(Ok(child.clone()), |it| nullif(child, it))?;
                children.push(self.mend(child, field.data_type(), rules)?);
            }
            let (nulls, rows) = (parent.nulls().cloned(), parent.len());
            let mended = StructArray::try_new_with_length(fields.clone(), children, nulls, rows)?;
            return Ok(Arc::new(mended));
        }
        let data = values.to_data();
        let [child] = data.child_data() else {
            return self.rebase.apply(
                rules.next().unwrap_or(Rule::Keep),
                self.field.name(),
                values,
            );
        };
        // A dictionary has a child too, whose type stays.
        let inner = element(to).map_or(child.data_type(), |field| field.data_type());
        let child = self.mend(make_array(child.clone()), inner, rules)?.to_data();
        Ok(make_array(data.into_builder().data_type(to.clone()).child_data(vec![child]).build()?))
    }
}

impl PhysicalExpr for Mended {
    fn return_field(&self, _: &Schema) -> Result<FieldRef> {
        Ok(self.field.clone())
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let stored = self.stored.evaluate(batch)?.into_array(batch.num_rows())?;
        let mut rules = self.rebase.rules(self.field.name());
        self.mend(stored, self.field.data_type(), &mut rules).map(ColumnarValue::Array)
    }

    fn children(&self) -> Vec<&Expr> {
        vec![&self.stored]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Expr>) -> Result<Expr> {
        let stored = children.pop().unwrap_or_else(|| self.stored.clone());
        Ok(Arc::new(Self { stored, ..Self::clone(&self) }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stored.fmt_sql(f)
    }
}

impl fmt::Display for Mended {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "mended({})", self.stored)
    }
}

impl PartialEq for Mended {
    fn eq(&self, other: &Self) -> bool {
        (&self.stored, &self.field, &self.rebase) == (&other.stored, &other.field, &other.rebase)
    }
}

impl Hash for Mended {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.stored.hash(state);
    }
}
