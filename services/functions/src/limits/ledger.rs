//! Counts the values that functions have built on this thread, for as long as they live.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use datafusion::arrow::array::Array;
use datafusion::common::{DataFusionError, Result, resources_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::ColumnarValue;

use super::scope::{checkpoint, current};
use super::size::{is_fixed, value_bytes};

/// The most that one call may build, and so the size of the largest value. It is PostgreSQL's limit
/// for `jsonb` too.
pub const MAX_VALUE_BYTES: usize = 256 << 20;
/// Values up to the size of an ordinary batch are not reserved, as no batch in flight is.
const MAX_UNRESERVED_BYTES: usize = 8 << 20;
/// A value is copied as it is built, and again on its way to the next operator or the client.
const COPIES: usize = 4;
const MIN_TRACKED_BYTES: usize = 4 << 10;

thread_local! {
    static LEDGER: RefCell<Ledger> = RefCell::default();
}

#[derive(Default)]
pub(super) struct Ledger {
    /// The results of earlier calls, and their sizes.
    arrays: Vec<(Weak<dyn Array>, usize)>,
    array_bytes: usize,
    /// A constant cannot be watched. It counts until a call has taken one of its size.
    constants: Vec<usize>,
    running: Option<Running>,
    slice: Option<Slice>,
    memory: Option<MemoryReservation>,
}

struct Running {
    rows: usize,
    bytes: usize,
    /// Kept, since a function that turns errors into NULL would hide it.
    refusal: Option<String>,
}

#[derive(Clone, Copy)]
struct Slice {
    max_bytes: usize,
    peak_bytes: usize,
}

impl Ledger {
    pub(super) fn replace(ledger: Self) -> Self {
        LEDGER.replace(ledger)
    }

    fn begin(&mut self, rows: usize) -> Option<Running> {
        self.arrays.retain(|it| it.0.strong_count() > 0);
        self.array_bytes = self.arrays.iter().map(|it| it.1).sum();
        if self.running.is_none() && self.arrays.is_empty() && self.constants.is_empty() {
            self.memory = None;
        }
        self.running.replace(Running { rows, bytes: 0, refusal: None })
    }

    fn keep(&mut self, result: &ColumnarValue, bytes: usize) {
        match result {
            _ if bytes < MIN_TRACKED_BYTES => {}
            ColumnarValue::Scalar(_) => self.constants.push(bytes),
            ColumnarValue::Array(array) => {
                let array = Arc::downgrade(array);
                if !self.arrays.iter().any(|it| it.0.ptr_eq(&array)) {
                    self.arrays.push((array, bytes));
                }
            }
        }
    }

    /// Makes room for the running call to have built `more` on top of what it has.
    fn make_room(&mut self, more: usize) -> Result<()> {
        let Some(Running { rows, bytes, .. }) = self.running else { return check_value(more) };
        let own = bytes.saturating_add(more);
        let arrays = self.array_bytes.saturating_add(own);
        let outcome = match &mut self.slice {
            Some(slice) if rows > 1 => {
                slice.peak_bytes = slice.peak_bytes.max(arrays);
                match arrays > slice.max_bytes {
                    true => resources_err!("the values of a batch are too large together"),
                    false => check_value(own).and_then(|()| self.reserve(arrays)),
                }
            }
            _ => check_value(own).and_then(|()| self.reserve(arrays)).inspect_err(|_| {
                current().filter(|_| rows > 1).inspect(|it| it.saw_wide_rows(arrays / rows));
            }),
        };
        if let (Err(DataFusionError::ResourcesExhausted(why)), Some(running)) =
            (&outcome, &mut self.running)
        {
            running.refusal = Some(why.clone());
        }
        outcome
    }

    fn reserve(&mut self, arrays: usize) -> Result<()> {
        let bytes = arrays + self.constants.iter().sum::<usize>();
        if bytes <= MAX_UNRESERVED_BYTES {
            return Ok(());
        }
        let Some(scope) = current() else { return Ok(()) };
        let register = || MemoryConsumer::new("a function").register(scope.memory_pool());
        let memory = self.memory.get_or_insert_with(register);
        if memory.size() < COPIES * bytes { memory.try_resize(COPIES * bytes) } else { Ok(()) }
    }
}

pub fn check_value(bytes: usize) -> Result<()> {
    if bytes > MAX_VALUE_BYTES {
        return resources_err!("a value is too long: the limit is {} MiB", MAX_VALUE_BYTES >> 20);
    }
    Ok(())
}

/// Counts bytes that the running call is about to build.
pub(crate) fn allocate(bytes: usize) -> Result<()> {
    LEDGER.with_borrow_mut(|ledger| {
        ledger.make_room(bytes)?;
        ledger.running.iter_mut().for_each(|it| it.bytes += bytes);
        Ok(())
    })
}

/// Fails unless there is room for `bytes`, which are either counted later or soon freed.
pub(crate) fn expect(bytes: usize) -> Result<()> {
    if bytes < MIN_TRACKED_BYTES {
        return Ok(());
    }
    LEDGER.with_borrow_mut(|ledger| ledger.make_room(bytes))
}

/// Runs one call that builds `rows` values, and counts whatever of them it has not counted itself.
pub(crate) fn meter(
    arguments: Vec<ColumnarValue>,
    rows: usize,
    call: impl FnOnce(Vec<ColumnarValue>) -> Result<ColumnarValue>,
) -> Result<ColumnarValue> {
    checkpoint()?;
    let constants = arguments.iter().filter(|it| matches!(it, ColumnarValue::Scalar(_)));
    let taken: Vec<_> = constants.map(value_bytes).filter(|it| *it >= MIN_TRACKED_BYTES).collect();
    let outer = LEDGER.with_borrow_mut(|it| it.begin(rows));
    let result = call(arguments);
    LEDGER.with_borrow_mut(|ledger| {
        let counted = ledger.running.as_ref().map_or(0, |it| it.bytes);
        let result = result.and_then(|result| {
            let bytes = if is_fixed(&result.data_type()) { 0 } else { value_bytes(&result) };
            if bytes > counted {
                ledger.make_room(bytes - counted)?;
            }
            Ok((result, bytes))
        });
        if let Some(why) = std::mem::replace(&mut ledger.running, outer).and_then(|it| it.refusal) {
            return Err(DataFusionError::ResourcesExhausted(why));
        }
        for bytes in taken {
            let position = ledger.constants.iter().position(|it| *it == bytes);
            position.map(|it| ledger.constants.swap_remove(it));
        }
        let (result, bytes) = result?;
        ledger.keep(&result, bytes);
        Ok(result)
    })
}

/// What was computed for some rows of a batch.
pub struct Sliced<T> {
    pub value: T,
    /// The most that functions held at once.
    pub peak_bytes: usize,
    /// Covers values that are large even so. Keep it for as long as they are in use.
    pub memory: Option<MemoryReservation>,
}

/// Computes expressions over some rows. `None` if they would take over `max_bytes`, and fewer rows
/// would take less.
pub fn in_slice<T>(
    max_bytes: usize,
    compute: impl FnOnce() -> Result<T>,
) -> Result<Option<Sliced<T>>> {
    let slice = Slice { max_bytes, peak_bytes: 0 };
    let outer = Ledger::replace(Ledger { slice: Some(slice), ..Ledger::default() });
    let value = compute();
    let Ledger { slice, memory, .. } = Ledger::replace(outer);
    match slice.map_or(0, |it| it.peak_bytes) {
        peak_bytes if peak_bytes > max_bytes => Ok(None),
        peak_bytes => Ok(Some(Sliced { value: value?, peak_bytes, memory })),
    }
}
