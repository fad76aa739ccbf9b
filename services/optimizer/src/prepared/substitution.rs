//! Writes the values of parameters into a plan that was made without them.

use std::sync::Arc;

use datafusion::scalar::ScalarValue;
use tributary_ir::{AttributeLookup, Dialect, Fragment, Operator, param};

use crate::{Engines, Fingerprint, Placed, Step};
use tributary_ir::Attributes;

pub(super) struct Substitution<'a> {
    pub(super) values: &'a [ScalarValue],
    pub(super) engines: &'a Engines<'a>,
    pub(super) attributes: &'a Attributes,
}

impl Substitution<'_> {
    /// `None` if a dialect cannot write a value, or if feedback has corrected the estimate for
    /// these values.
    pub(super) fn node(&self, node: &mut Placed) -> Option<()> {
        match &mut node.step {
            // A plan with several steps takes far longer to run than to find.
            Step::Remote(remote) if !remote.handovers.is_empty() => return None,
            Step::Remote(remote) => {
                let dialect = self.engines.dialects.get(remote.engine.as_str())?.as_ref();
                let scope = self.attributes.in_engine(&remote.engine);
                if self.fragment(&mut remote.fragment, dialect, &scope)? {
                    remote.statement = dialect.write(&remote.fragment).ok()?;
                    remote.fingerprint = Fingerprint::of(&remote.fragment, self.engines.catalog);
                    let observed = &self.engines.feedback.rows;
                    if remote.fingerprint.is_some_and(|it| observed.contains_key(&it)) {
                        return None;
                    }
                }
            }
            Step::Join(local) => {
                for condition in &mut local.join.conditions {
                    *condition = param::bound(std::mem::take(condition), self.values).ok()?;
                }
            }
            Step::Operator(operator) => drop(self.operator(operator)?),
            Step::Scan { engine, .. } => drop(self.engines.dialects.get(engine.as_str())?),
        }
        node.inputs.iter_mut().try_for_each(|input| self.node(input))
    }

    /// Writes the values in, and returns whether there was a parameter.
    fn fragment(
        &self,
        fragment: &mut Fragment,
        dialect: &dyn Dialect,
        scope: &dyn AttributeLookup,
    ) -> Option<bool> {
        let mut changed = self.operator(&mut fragment.operator)?;
        if changed {
            dialect.check(&fragment.operator, scope).ok()?;
        }
        for input in &mut fragment.inputs {
            changed |= self.fragment(input, dialect, scope)?;
        }
        Some(changed)
    }

    /// Writes the values in, and returns whether there was a parameter.
    fn operator(&self, operator: &mut Arc<Operator>) -> Option<bool> {
        let mut changed = false;
        for expr in Arc::make_mut(operator).exprs_mut() {
            if param::first_in(expr).is_some() {
                *expr = param::bound(std::mem::take(expr), self.values).ok()?;
                changed = true;
            }
        }
        Some(changed)
    }
}
