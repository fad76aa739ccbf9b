//! Takes the parts of expressions that read only one input out of them, to be computed there.
//!
//! Rows that are grouped by `at::date` make far fewer groups than those that are grouped by `at`.

use std::cell::RefCell;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use tributary_ir::sql::is_lossless;
use tributary_ir::{Attribute, Attributes, Definition, can_fail, column, is_same, size};

use crate::constraints::has_one_spelling;
use crate::limits::MAX_KEY_SIZE;

pub(crate) struct Hoister<'a> {
    pub(crate) input: &'a [Attribute],
    pub(crate) attributes: &'a RefCell<Attributes>,
    /// Whether the input's site computes this part.
    pub(crate) can_compute: &'a dyn Fn(&Expr) -> bool,
    /// What the input must compute.
    pub(crate) values: Vec<Definition>,
}

impl Hoister<'_> {
    /// The expression, with an attribute in the place of each largest part that is taken out.
    pub(crate) fn hoisted(&mut self, expr: Expr) -> Result<Expr> {
        if size(&expr) > MAX_KEY_SIZE {
            return Ok(expr);
        }
        let hoisted = expr.transform_down(|part| {
            if !self.can_hoist(&part) {
                return Ok(Transformed::no(part));
            }
            let value = match self.values.iter().find(|it| is_same(&it.1, &part)) {
                Some((known, _)) => column(known),
                None => {
                    let definition = self.attributes.borrow_mut().define("key", part)?;
                    let value = column(&definition.0);
                    self.values.push(definition);
                    value
                }
            };
            Ok(Transformed::new(value, true, TreeNodeRecursion::Jump))
        })?;
        Ok(hoisted.data)
    }

    /// The part will be computed for rows that would never have reached it, so it must not fail.
    fn can_hoist(&self, part: &Expr) -> bool {
        let (attributes, read) = (self.attributes.borrow(), part.column_refs());
        let has_fewer_values = match part {
            Expr::Column(_) | Expr::AggregateFunction(_) | Expr::WindowFunction(_) => false,
            Expr::Cast(cast) => attributes
                .type_of(&cast.expr)
                .is_ok_and(|from| !is_lossless(&from, cast.field.data_type())),
            _ => true,
        };
        has_fewer_values
            && !read.is_empty()
            && read.iter().all(|it| self.input.iter().any(|own| *own.name() == it.name))
            && !part.is_volatile()
            && !can_fail(part, &*attributes)
            && attributes.type_of(part).is_ok_and(|it| has_one_spelling(&it))
            && (self.can_compute)(part)
    }
}
