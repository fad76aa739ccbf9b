//! Whether a text field's index holds every word that `contains_phrase` would find in it.

use serde_json::Value;

use crate::client::Client;

/// A part of an analyzer, given by its class or by its short name.
fn kind(part: &Value) -> String {
    let name = part["name"].as_str().or(part["class"].as_str()).unwrap_or_default();
    let name = name.rsplit('.').next().unwrap_or_default().to_lowercase();
    name.trim_end_matches("filterfactory").trim_end_matches("tokenizerfactory").to_owned()
}

/// True for the standard tokenizer with lower-casing, and no filter that drops or changes a word.
pub(crate) async fn indexes_every_word(
    client: &Client,
    collection: &str,
    field_type: &Value,
) -> bool {
    let analyzer = field_type.get("indexAnalyzer").unwrap_or(&field_type["analyzer"]);
    let tokenizer = &analyzer["tokenizer"];
    let filters = analyzer["filters"].as_array().map_or(&[][..], Vec::as_slice);
    if kind(tokenizer) != "standard"
        || tokenizer.get("maxTokenLength").or(analyzer.get("charFilters")).is_some()
        || !filters.iter().any(|filter| kind(filter) == "lowercase")
    {
        return false;
    }
    for filter in filters.iter().filter(|filter| kind(filter) != "lowercase") {
        // Solr's own `text_general` has a list of stop words, with none in it.
        let Some(list) = filter["words"].as_str().filter(|_| kind(filter) == "stop") else {
            return false;
        };
        let is_empty =
            |text: String| text.lines().all(|it| it.trim().is_empty() || it.starts_with('#'));
        if !client.file(collection, list).await.is_some_and(is_empty) {
            return false;
        }
    }
    true
}
