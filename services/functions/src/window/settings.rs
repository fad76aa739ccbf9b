//! The clauses of a window call, as constant arguments.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::{WindowFrame, WindowFrameBound, WindowFrameUnits};

use super::exclusion::Exclusion;

pub(super) struct Settings {
    pub(super) bounds: WindowFrame,
    pub(super) exclusion: Option<Exclusion>,
    pub(super) is_distinct: bool,
    pub(super) ignores_nulls: bool,
}

impl Settings {
    pub(super) const COUNT: usize = 8;

    pub(super) fn encode(&self) -> [ScalarValue; Self::COUNT] {
        let Self { bounds, exclusion, .. } = self;
        let [start, start_offset] = encode_bound(&bounds.start_bound);
        let [end, end_offset] = encode_bound(&bounds.end_bound);
        [
            bounds.units.to_string().into(),
            start,
            start_offset,
            end,
            end_offset,
            exclusion.map(Exclusion::name).into(),
            self.is_distinct.into(),
            self.ignores_nulls.into(),
        ]
    }

    pub(super) fn decode(constants: &[&ScalarValue]) -> Option<Self> {
        use WindowFrameUnits::{Groups, Range, Rows};
        let [units, start, start_offset, end, end_offset, exclusion, flags @ ..] = constants else {
            return None;
        };
        let flags: [&ScalarValue; 2] = flags.try_into().ok()?;
        let [is_distinct, ignores_nulls] = flags.map(|it| *it == true.into());
        let (units, exclusion) = (units.try_as_str()??, exclusion.try_as_str()?);
        let bounds = WindowFrame::new_bounds(
            [Rows, Range, Groups].into_iter().find(|it| it.to_string() == units)?,
            decode_bound(start, start_offset)?,
            decode_bound(end, end_offset)?,
        );
        let exclusion = Exclusion::ALL.into_iter().find(|it| Some(it.name()) == exclusion);
        Some(Self { bounds, exclusion, is_distinct, ignores_nulls })
    }
}

fn encode_bound(bound: &WindowFrameBound) -> [ScalarValue; 2] {
    match bound {
        WindowFrameBound::Preceding(offset) => ["preceding".into(), offset.clone()],
        WindowFrameBound::CurrentRow => ["current row".into(), ScalarValue::Null],
        WindowFrameBound::Following(offset) => ["following".into(), offset.clone()],
    }
}

fn decode_bound(direction: &ScalarValue, offset: &ScalarValue) -> Option<WindowFrameBound> {
    match direction.try_as_str()?? {
        "preceding" => Some(WindowFrameBound::Preceding(offset.clone())),
        "current row" => Some(WindowFrameBound::CurrentRow),
        "following" => Some(WindowFrameBound::Following(offset.clone())),
        _ => None,
    }
}
