//! One colour for each engine, the same all over the page.

use itertools::Itertools;

use crate::{Node, Profile};

/// Colour-blind readers can tell these apart too.
const ENGINE_COLOURS: [&str; 6] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9"];
const TRIBUTARY_COLOUR: &str = "#6b7280";

pub(crate) struct Palette<'a>(Vec<&'a str>);

impl<'a> Palette<'a> {
    pub(crate) fn of(profile: &'a Profile) -> Self {
        Self(profile.nodes.iter().filter_map(|it| it.engine.as_deref()).sorted().dedup().collect())
    }

    pub(crate) fn colour(&self, node: &Node) -> &'static str {
        let at = self.0.iter().position(|engine| Some(*engine) == node.engine.as_deref());
        at.map_or(TRIBUTARY_COLOUR, |at| ENGINE_COLOURS[at % ENGINE_COLOURS.len()])
    }

    pub(crate) fn legend(&self) -> impl Iterator<Item = (&str, &'static str)> {
        self.0
            .iter()
            .copied()
            .zip(ENGINE_COLOURS.into_iter().cycle())
            .chain([("Tributary", TRIBUTARY_COLOUR)])
    }
}
