//! Caches encoded schemas, since encoding thousands of tables is slow.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::Mutex;
use tributary_discovery::cluster::Publication;
use tributary_discovery::{Report, SourceReport};

/// Each DataSource's last encoded schema, by its name.
#[derive(Default)]
pub(crate) struct Publications(Mutex<HashMap<String, Encoded>>);

type Encoded = (Arc<SourceReport>, Arc<Publication>);

impl Publications {
    pub(crate) async fn of(
        &self,
        name: &str,
        found: &Arc<SourceReport>,
        all: &Report,
    ) -> std::io::Result<Arc<Publication>> {
        let known = self.0.lock().await.get(name).cloned();
        let publication = match known {
            Some((from, known)) if Arc::ptr_eq(&from, found) || from == *found => known,
            _ => {
                let found = found.clone();
                Arc::new(tokio::task::spawn_blocking(move || Publication::new(&found)).await??)
            }
        };
        let mut encoded = self.0.lock().await;
        encoded.retain(|name, _| all.sources.contains_key(name));
        encoded.insert(name.to_owned(), (found.clone(), publication.clone()));
        Ok(publication)
    }
}
