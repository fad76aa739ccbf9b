//! Who is asking, and the settings that they chose.

use std::sync::Arc;

use tributary_telemetry::Span;

use crate::postgres::Backend;
use crate::{Setting, SettingValues, User};

#[derive(Clone)]
pub struct Session {
    pub user: Arc<User>,
    /// What `SET` has changed.
    pub settings: SettingValues,
    /// The settings that the client sends with each call. They take precedence over `settings`.
    pub overrides: SettingValues,
    /// Tells the user how an override was given, such as "the header x-tributary-timeout".
    pub describe_override: fn(Setting) -> String,
    /// The client's span, under which queries are traced.
    pub trace: Span,
    /// Whether queries measure every operator, for a report.
    pub is_profiled: bool,
    /// Set on PostgreSQL's port.
    pub backend: Option<Backend>,
}

impl Session {
    pub fn new(user: Arc<User>) -> Self {
        let (settings, overrides, trace) = Default::default();
        let describe_override = |_| "the client".to_owned();
        Self {
            user,
            settings,
            overrides,
            describe_override,
            trace,
            is_profiled: false,
            backend: None,
        }
    }

    /// The session's `settings` with its `overrides` applied.
    pub fn chosen(&self) -> SettingValues {
        self.settings.overridden_by(&self.overrides)
    }
}
