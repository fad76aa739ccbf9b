//! A namespace that owns its parts, and so can outlast the binding of a statement.

use std::sync::Arc;

use tributary_catalog::Catalog;

use crate::{Namespace, QueryService, Session, User};

pub(super) struct Detached {
    service: Arc<QueryService>,
    pub catalog: Arc<Catalog>,
    pub user: User,
    session: Option<Session>,
    pub search_path: Vec<String>,
    is_restricted: bool,
}

impl Detached {
    pub(super) fn namespace(&self) -> Namespace<'_> {
        let mut own = Namespace::new(&self.service, &self.catalog, &self.user);
        own.session = self.session.as_ref();
        if self.is_restricted { own } else { own.unrestricted() }
    }
}

impl Namespace<'_> {
    /// `None` only while the service is being dropped.
    pub(super) fn detached(&self) -> Option<Detached> {
        Some(Detached {
            service: self.service.this.upgrade()?,
            catalog: Arc::clone(self.catalog),
            user: self.user.clone(),
            session: self.session.cloned(),
            search_path: self.search_path.iter().map(|it| (*it).to_owned()).collect(),
            is_restricted: self.is_restricted(),
        })
    }
}
