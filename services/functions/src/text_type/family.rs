//! The families of types, each with its functions and operators.

use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

use datafusion::logical_expr::{ScalarUDF, ScalarUDFImpl};

use super::{Definition, each, layout, order, spelling};
use crate::function::Function;
use crate::{json, scalar_function, types};

pub(crate) struct Family {
    pub(crate) types: &'static [&'static Definition],
    pub(crate) functions: fn() -> Vec<Function>,
    /// Pairs of what users write and a function that it may resolve to. The first is an operator,
    /// or a function name that other types use too. The first function that accepts the operands is
    /// called. `[]` is a subscript, and `::` is a cast, whose function takes the value and a NULL
    /// of the target type.
    pub(crate) overloads: &'static [(&'static str, &'static str)],
}

fn families() -> impl Iterator<Item = &'static Family> {
    std::iter::once(&json::FAMILY).chain(types::FAMILIES)
}

pub(super) fn definition(name: &str) -> Option<&'static Definition> {
    families().flat_map(|it| it.types).copied().find(|it| it.name == name)
}

fn typed_functions() -> impl Iterator<Item = Function> {
    families()
        .flat_map(|it| (it.functions)())
        .chain(order::functions())
        .chain(spelling::functions())
        .chain([layout::parse(), each::function()])
}

pub(crate) fn functions() -> Vec<Function> {
    typed_functions().chain(layout::functions()).collect()
}

/// Whether the function needs its arguments' text types, which therefore must not be erased.
pub fn is_typed_function(name: &str) -> bool {
    static NAMES: LazyLock<HashSet<String>> =
        LazyLock::new(|| typed_functions().map(|it| it.name().to_owned()).collect());
    NAMES.contains(name)
}

/// The functions that a sign or a name may stand for, in the order in which to try them.
pub fn overloads(written: &str) -> impl Iterator<Item = &'static Arc<ScalarUDF>> {
    let all = families().flat_map(|it| it.overloads);
    all.filter(move |it| it.0 == written).filter_map(|it| scalar_function(it.1))
}
