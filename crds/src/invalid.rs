//! A rule that a field breaks although it has the right type.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invalid {
    /// The field's dotted path. Empty for the object as a whole.
    pub field: String,
    pub message: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self { field: field.into(), message: message.into() }
    }

    /// The same fault, as seen from the object that holds this one in `parent`.
    pub fn within(self, parent: &str) -> Self {
        let dot = if self.field.is_empty() { "" } else { "." };
        Self { field: format!("{parent}{dot}{}", self.field), ..self }
    }

    pub(crate) fn unless(holds: bool, field: &str, message: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(field, message)) }
    }

    pub(crate) fn if_empty(field: &str, value: &str) -> Result<(), Self> {
        Self::unless(!value.is_empty(), field, "must not be empty")
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.field.as_str() {
            "" => f.write_str(&self.message),
            field => write!(f, "{field}: {}", self.message),
        }
    }
}

impl std::error::Error for Invalid {}
