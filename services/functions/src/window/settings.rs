//! The clauses of a window call, as constant arguments.

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{WindowFrame, WindowFrameBound, WindowFrameUnits};

use super::exclusion::Exclusion;
use super::frame::Frame;

pub(super) struct Settings {
    pub(super) frame: Frame,
    pub(super) is_distinct: bool,
    pub(super) ignores_nulls: bool,
}

impl Settings {
    pub(super) const COUNT: usize = 10;

    /// `arity` is the number of the function's own arguments. It goes into the first constant's
    /// type, since a result's type must be found from types alone.
    pub(super) fn encode(&self, arity: usize) -> [ScalarValue; Self::COUNT] {
        let Frame { bounds, exclusion, is_descending } = &self.frame;
        let [start, start_offset] = encode_bound(&bounds.start_bound);
        let [end, end_offset] = encode_bound(&bounds.end_bound);
        [
            ScalarValue::Decimal128(Some(0), u8::try_from(arity).unwrap_or(u8::MAX), 0),
            bounds.units.to_string().into(),
            start,
            start_offset,
            end,
            end_offset,
            exclusion.map(Exclusion::name).into(),
            (*is_descending).into(),
            self.is_distinct.into(),
            self.ignores_nulls.into(),
        ]
    }

    pub(super) fn arity(arguments: &[FieldRef]) -> Option<usize> {
        match arguments.first()?.data_type() {
            DataType::Decimal128(arity, _) => Some(usize::from(*arity)),
            _ => None,
        }
    }

    pub(super) fn decode(constants: &[&ScalarValue]) -> Option<Self> {
        use WindowFrameUnits::{Groups, Range, Rows};
        let [_, units, start, start_offset, end, end_offset, exclusion, flags @ ..] = constants
        else {
            return None;
        };
        let flags: [&ScalarValue; 3] = flags.try_into().ok()?;
        let [is_descending, is_distinct, ignores_nulls] = flags.map(|it| *it == true.into());
        let (units, exclusion) = (units.try_as_str()??, exclusion.try_as_str()?);
        let bounds = WindowFrame::new_bounds(
            [Rows, Range, Groups].into_iter().find(|it| it.to_string() == units)?,
            decode_bound(start, start_offset)?,
            decode_bound(end, end_offset)?,
        );
        let exclusion = Exclusion::ALL.into_iter().find(|it| Some(it.name()) == exclusion);
        Some(Self { frame: Frame { bounds, exclusion, is_descending }, is_distinct, ignores_nulls })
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
