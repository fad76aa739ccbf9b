//! Finds the current metadata file of a table that has no catalog.

use std::collections::HashSet;
use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use flate2::read::GzDecoder;
use itertools::Itertools;
use serde_json::Value as Json;
use tributary_connector_api::SourceError;
use tributary_lake::{Storage, StoredFile, join};

use crate::{Content, Metadata, fingerprint, refusal};

const HINT: &str = "version-hint.text";
const MAX_METADATA_BYTES: u64 = 1 << 30;
/// On a disk, a writer may still be filling the file that we found. We read it this often.
const READS_OF_UNFINISHED_FILE: u32 = 20;
const PAUSE_BETWEEN_READS: Duration = Duration::from_millis(50);

impl Metadata {
    pub async fn find(storage: Arc<dyn Storage>, folder: &str) -> Result<Self, SourceError> {
        let metadata = join(folder, "metadata");
        // The hint is read first, so that the listing has the file that it names.
        let hint = storage.read(&join(&metadata, HINT), None).await?;
        let hint = hint.as_ref().map(|it| String::from_utf8_lossy(it));
        let files = storage.list(&metadata, "").await?;
        let hint = hint.as_deref().map(str::trim).filter(|hint| !hint.is_empty());
        let file = choose(&files, hint).map_err(|why| refusal(&*storage, folder, why))?;
        Ok(Self {
            content: Content::File(join(&metadata, &file.name)),
            fingerprint: fingerprint(file),
            folder: folder.to_owned(),
            storage,
        })
    }

    pub(crate) async fn read_json(&self, path: &str) -> Result<Json, SourceError> {
        let mut reads = 1;
        loop {
            let bytes = self.storage.read(path, None).await?;
            let bytes = bytes.ok_or_else(|| self.corrupt(path, "it is missing"))?;
            let mut unzipped = Vec::new();
            if bytes.starts_with(&[0x1f, 0x8b]) {
                let mut reader = GzDecoder::new(&bytes[..]).take(MAX_METADATA_BYTES);
                reader.read_to_end(&mut unzipped).map_err(|why| self.corrupt(path, why))?;
            }
            match serde_json::from_slice(if unzipped.is_empty() { &bytes } else { &unzipped }) {
                Err(error) if error.is_eof() && reads < READS_OF_UNFINISHED_FILE => reads += 1,
                parsed => return parsed.map_err(|why| self.corrupt(path, why)),
            }
            tokio::time::sleep(PAUSE_BETWEEN_READS).await;
        }
    }
}

/// The name of a metadata file without its endings, such as `v3` or `00003-UUID`.
fn stem(name: &str) -> Option<&str> {
    let endings = [".gz.metadata.json", ".metadata.json.gz", ".metadata.json"];
    endings.iter().find_map(|ending| name.strip_suffix(ending))
}

fn number(file: &StoredFile) -> Option<u64> {
    let stem = stem(&file.name)?;
    stem.strip_prefix('v').unwrap_or(stem).split('-').next()?.parse().ok()
}

/// A writer that names its files `vN` commits by making the next one, and may never write the hint.
fn last_committed(files: &[StoredFile], hinted: u64) -> u64 {
    let renamed: HashSet<u64> =
        files.iter().filter(|it| it.name.starts_with('v')).filter_map(number).collect();
    (hinted..u64::MAX).take_while(|it| renamed.contains(it)).last().unwrap_or(hinted)
}

fn choose<'a>(files: &'a [StoredFile], hint: Option<&str>) -> Result<&'a StoredFile, String> {
    let numbered = files.iter().filter(|file| number(file).is_some());
    let chosen = match hint.map(|hint| (hint, hint.parse())) {
        None => numbered.max_set_by_key(|file| number(file)),
        Some((_, Ok(hinted))) => {
            let wanted = last_committed(files, hinted);
            numbered.filter(|file| number(file) == Some(wanted)).collect()
        }
        Some((name, Err(_))) => {
            let wanted = stem(name).unwrap_or(name);
            files.iter().filter(|file| stem(&file.name) == Some(wanted)).collect()
        }
    };
    match (&chosen[..], hint) {
        ([only], _) => Ok(only),
        ([], None) => Err("has no metadata file".to_owned()),
        ([], Some(hint)) => Err(format!("has no metadata file for {hint:.80}, which {HINT} names")),
        ([one, other, ..], _) => Err(format!(
            "has a tie between the metadata files {} and {}, which have the same number; write the \
             name of the current one into metadata/{HINT}, or read the table through its catalog",
            one.name, other.name
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(names: &str, hint: Option<&str>) -> Result<String, String> {
        let file = |name: &str| StoredFile { name: name.into(), size: 1, modified: 0, tag: None };
        let files = names.split(' ').map(file).collect_vec();
        choose(&files, hint).map(|file| file.name.clone())
    }

    #[test]
    fn numbers_are_compared_as_numbers() {
        let names = "snap-99-1.avro v10.gz.metadata.json v9.metadata.json";
        assert_eq!(chosen(names, None).unwrap(), "v10.gz.metadata.json");
        assert_eq!(chosen(names, Some("9")).unwrap(), "v10.gz.metadata.json");
        assert_eq!(chosen(names, Some("v9")).unwrap(), "v9.metadata.json");
        assert!(chosen(names, Some("11")).unwrap_err().contains("no metadata file for 11"));
    }

    #[test]
    fn only_a_hint_with_the_whole_name_settles_a_tie() {
        let names = "00001-a.metadata.json 00002-b.metadata.json 00002-c.metadata.json";
        assert!(chosen(names, None).unwrap_err().contains("tie"));
        assert!(chosen(names, Some("2")).unwrap_err().contains("tie"));
        assert_eq!(chosen(names, Some("00002-c")).unwrap(), "00002-c.metadata.json");
    }
}
