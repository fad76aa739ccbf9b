//! The smaller families of text types.

mod citext;
mod enums;
mod network;
mod range;
mod uuid;

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

pub use citext::{capitals_of, folded};

use crate::call::Call;
use crate::text_type::Family;

pub(crate) const FAMILIES: &[Family] =
    &[citext::FAMILY, enums::FAMILY, network::FAMILY, range::FAMILY, uuid::FAMILY];

fn invalid(type_name: &str, text: &str) -> DataFusionError {
    exec_datafusion_err!("invalid input for type {type_name}: \"{text:.100}\"")
}

/// The values of an argument. A constant is read and held once.
struct Values<T>(Vec<Option<T>>);

impl<T> Values<T> {
    fn read(call: &Call, position: usize, read: impl Fn(&str) -> Result<T>) -> Result<Self> {
        let texts = call.texts(position)?;
        let rows = if call.constant(position).is_some() { 1 } else { call.rows };
        (0..rows).map(|row| texts.get(row).map(&read).transpose()).collect::<Result<_>>().map(Self)
    }

    fn get(&self, row: usize) -> Option<&T> {
        self.0.get(if self.0.len() == 1 { 0 } else { row })?.as_ref()
    }
}
