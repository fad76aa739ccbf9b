//! SolrCloud's aliases, each of which stands for one collection or several.
//!
//! Solr searches several collections as if they were shards of one, and so drops documents whose
//! unique keys are equal, but still counts them. We search them one at a time.

use std::collections::BTreeMap;

use itertools::Itertools;
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;

use crate::client::Client;

#[derive(Default)]
pub(crate) struct Aliases(BTreeMap<String, Vec<String>>);

impl Aliases {
    pub(crate) async fn list(client: &Client) -> Result<Self, ConnectorError> {
        let listed = client.get(&["admin", "collections"], &[("action", "LISTALIASES")]).await?;
        let aliases = listed["aliases"].as_object().into_iter().flatten();
        let aliases = aliases.map(|(name, members)| {
            let members = members.as_str().unwrap_or_default().split_terminator(',');
            (name.clone(), members.map(|member| member.trim().to_owned()).collect())
        });
        Ok(Self(aliases.collect()))
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    pub(crate) fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// The collections that Solr would search for this name. It follows two levels of aliases.
    pub(crate) fn collections(&self, name: &str) -> Result<Vec<String>, ConnectorError> {
        let members = self.members(name).into_iter().flat_map(|member| self.members(&member));
        let collections = members.unique().collect_vec();
        match collections.iter().find(|it| self.members(it) != [it.as_str()]) {
            Some(hidden) => Err(ConnectorError::new(
                Fault::Statement,
                format!("\"{hidden}\" cannot be searched by itself, since an alias has its name"),
            )),
            None => Ok(collections),
        }
    }

    fn members(&self, name: &str) -> Vec<String> {
        self.0.get(name).cloned().unwrap_or_else(|| vec![name.to_owned()])
    }
}

#[cfg(test)]
mod tests {
    use super::Aliases;

    #[test]
    fn no_collection_is_searched_twice() {
        let listed = [("ab", "a,b"), ("all", "ab,b,c"), ("moved", "a"), ("own", "own,a")];
        let members = |list: &str| list.split(',').map(str::to_owned).collect();
        let aliases = Aliases(listed.map(|(name, list)| (name.to_owned(), members(list))).into());
        let collections = |name| aliases.collections(name).ok().map(|found| found.join(","));
        assert_eq!(collections("all").as_deref(), Some("a,b,c"));
        assert_eq!(collections("moved").as_deref(), Some("a"));
        assert_eq!(collections("c").as_deref(), Some("c"));
        assert_eq!(collections("own"), None);
    }
}
