//! Kernels that can be stopped, for DataFusion's functions whose time is the product of the lengths
//! of two arguments. They take over only where that product is large.

use std::collections::HashSet;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Int64Array};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs};

use super::scope::count_steps;
use super::size::{expanded_bytes, value_bytes, widest_row};
use crate::array::{element_type, lists, positions};
use crate::call::Call;
use crate::cast::strictly;
use crate::function::Kernel;

const MAX_UNBROKEN_STEPS: usize = 1 << 23;

pub(super) fn invoke_if_long(
    name: &str,
    call: &ScalarFunctionArgs,
    rows: usize,
) -> Result<Option<ColumnarValue>> {
    let [left, right] = call.args.as_slice() else { return Ok(None) };
    let are_arrays = || call.args.iter().all(|it| element_type(&it.data_type()).is_some());
    let kernel: Kernel = match name {
        "levenshtein" => levenshtein,
        "btrim" => |call| trim(call, true, true),
        "ltrim" => |call| trim(call, true, false),
        "rtrim" => |call| trim(call, false, true),
        "array_has_any" if are_arrays() => overlap,
        _ => return Ok(None),
    };
    let longest = match right {
        ColumnarValue::Array(values) => widest_row([values]),
        constant => value_bytes(constant),
    };
    if expanded_bytes(left, rows).saturating_mul(longest) <= MAX_UNBROKEN_STEPS {
        return Ok(None);
    }
    let return_type = call.return_type();
    let values =
        strictly(&kernel(&Call { arguments: &call.args, rows, return_type })?, return_type)?;
    Ok(Some(match call.args.iter().all(|it| matches!(it, ColumnarValue::Scalar(_))) {
        true => ColumnarValue::Scalar(ScalarValue::try_from_array(&values, 0)?),
        false => ColumnarValue::Array(values),
    }))
}

fn levenshtein(call: &Call) -> Result<ArrayRef> {
    let (lefts, rights) = (call.texts(0)?, call.texts(1)?);
    call.map_rows::<Int64Array, _>(|row| {
        let (left, right) = (lefts.at(row), rights.at(row));
        let (long, short) = if left.len() < right.len() { (right, left) } else { (left, right) };
        // All at once as well, so that planning gives up before it begins.
        count_steps(long.len().saturating_mul(short.len()))?;
        super::expect(short.len() * size_of::<(char, u32)>())?;
        // Each letter of `short`, and the distance up to it from what has been read of `long`.
        let mut distances: Vec<(char, u32)> = short.chars().zip(1..).collect();
        let mut distance = distances.len() as u32;
        for (letter, read) in long.chars().zip(0..) {
            count_steps(distances.len())?;
            let mut diagonal = read;
            distance = read + 1;
            for (other, above) in &mut distances {
                distance = (diagonal + u32::from(letter != *other)).min(distance.min(*above) + 1);
                diagonal = std::mem::replace(above, distance);
            }
        }
        Ok(Some(i64::from(distance)))
    })
}

fn trim(call: &Call, from_start: bool, from_end: bool) -> Result<ArrayRef> {
    let (texts, letters) = (call.texts(0)?, call.texts(1)?);
    let mut latest = ("", HashSet::new());
    call.write_rows(|row, output| {
        if !std::ptr::eq(latest.0, letters.at(row)) {
            latest = (letters.at(row), letters.at(row).chars().collect());
        }
        let (mut text, is_trimmed) = (texts.at(row), |it| latest.1.contains(&it));
        if from_start {
            text = text.trim_start_matches(is_trimmed);
        }
        output.push(if from_end { text.trim_end_matches(is_trimmed) } else { text })
    })
}

fn overlap(call: &Call) -> Result<ArrayRef> {
    let (mut lefts, mut rights) = (lists(&call.unexpanded(0)?)?, lists(&call.unexpanded(1)?)?);
    // A constant goes to the right, where it is hashed once.
    if call.constant(0).is_some() {
        std::mem::swap(&mut lefts, &mut rights);
    }
    let converter = RowConverter::new(vec![SortField::new(lefts.value_type())])?;
    let sought = converter.convert_columns(std::slice::from_ref(lefts.values()))?;
    let held = converter.convert_columns(&[strictly(rights.values(), &lefts.value_type())?])?;
    let (is_constant, mut set) = (rights.offsets().len() == 2, None::<HashSet<_>>);
    call.map_rows::<BooleanArray, _>(|row| {
        let own = if is_constant { 0 } else { row };
        set.take_if(|_| !is_constant);
        let set =
            set.get_or_insert_with(|| positions(&rights, own).map(|at| held.row(at)).collect());
        count_steps(positions(&lefts, row).len())?;
        Ok(Some(positions(&lefts, row).any(|at| set.contains(&sought.row(at)))))
    })
}
