//! Local copies of the namespace's objects, which keep their state while the API server is
//! unreachable.

use std::fmt::Debug;
use std::hash::Hash;

use futures::stream::{BoxStream, SelectAll};
use futures::{FutureExt, StreamExt};
use kube::runtime::reflector::{Store, store::Writer};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Resource};
use serde::de::DeserializeOwned;
use tokio::sync::watch;

/// Several watches that are followed together.
#[derive(Default)]
pub(super) struct Reflectors {
    /// Each stream yields once its store is completely listed, and then after every change.
    watches: Vec<BoxStream<'static, ()>>,
}

impl Reflectors {
    pub(super) fn add<K>(&mut self, api: Api<K>, kind: K::DynamicType, labels: &str) -> Store<K>
    where
        K: Resource + Clone + Debug + DeserializeOwned + Send + Sync + 'static,
        K::DynamicType: Clone + Eq + Hash + Send + Sync,
    {
        let name = K::kind(&kind).into_owned();
        let writer = Writer::new(kind);
        let store = writer.as_reader();
        // `helm upgrade` installs no definitions, and queries must not wait for this newer one.
        let is_optional = name == "Materialization";
        let events = watcher(api, watcher::Config::default().labels(labels)).default_backoff();
        let changes = events.reflect(writer).filter_map(move |event| {
            std::future::ready(match event {
                Ok(watcher::Event::Init | watcher::Event::InitApply(_)) => None,
                Ok(_) => Some(()),
                Err(error) => {
                    tracing::warn!(kind = name, %error, "cannot watch; trying again");
                    is_optional.then_some(())
                }
            })
        });
        self.watches.push(changes.boxed());
        store
    }

    /// Waits until everything is listed. Then keeps `derive`'s value current, for as long as
    /// anyone receives it.
    pub(super) async fn follow<T>(
        mut self,
        mut derive: impl FnMut() -> T + Send + 'static,
    ) -> watch::Receiver<T>
    where
        T: PartialEq + Send + Sync + 'static,
    {
        futures::future::join_all(self.watches.iter_mut().map(StreamExt::next)).await;
        let (sender, receiver) = watch::channel(derive());
        let mut changes: SelectAll<_> = self.watches.into_iter().collect();
        tokio::spawn(async move {
            loop {
                tokio::select! {
                    () = sender.closed() => return,
                    Some(()) = changes.next() => {}
                }
                while let Some(Some(())) = changes.next().now_or_never() {}
                let value = derive();
                if *sender.borrow() != value {
                    sender.send_replace(value);
                }
            }
        });
        receiver
    }
}
