//! What a file holds, going by its name.

use super::Format;

/// What a file is to the table in whose folder it lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role<'a> {
    /// Its format, or else the extension of one that cannot be read.
    Data(Result<Format, &'a str>),
    /// Named as Hive, Spark and Trino name their output. Taken for Parquet.
    Part,
    /// Any other name without an extension. Also taken for Parquet.
    Bare,
    /// Holds no rows: a README, a checksum, a picture, a script.
    Companion,
    /// Its writer will rename it when it is complete.
    Unfinished,
    /// What a job printed, or else JSON lines.
    Log,
    Unknown,
}

/// These names are companions even with `.txt`, which otherwise marks data.
const NOTICES: &str = "readme license licence notice copying checksum checksums md5 md5sum md5sums \
    sha1sum sha1sums sha256 sha256sum sha256sums sha512sum sha512sums b2sums";
const COMPANION_STEMS: &str = "authors changelog changes citation contributing description \
    dockerfile icon makefile manifest notes success thumbs todo version";
const COMPANION_EXTENSIONS: &str = "md markdown rst adoc pdf doc docx odt rtf pptx htm html \
    crc crc32 md5 sha sha1 sha224 sha256 sha384 sha512 sfv cksum checksum sum sig asc \
    png jpg jpeg gif svg webp ico py pyc ipynb r sh bat ps1 sql hql ddl scala \
    yaml yml toml ini cfg conf properties avsc proto xsd schema dvc cff manifest \
    done ok ready success lock";
const UNFINISHED_EXTENSIONS: &str =
    "tmp temp part partial filepart crdownload inprogress pending _copying_";
const CODECS: &str = "snappy gz zstd zst lz4 lzo deflate bz2";

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|it| it.eq_ignore_ascii_case(word))
}

/// A data file's stem, and its format or else its extension. `None` for any other file.
pub(super) fn classify(name: &str) -> Option<(&str, Result<Format, &str>)> {
    let (stem, extension) = name.rsplit_once('.')?;
    let format = match extension.to_lowercase().as_str() {
        "gz" | "gzip" | "zst" | "zstd" => {
            return classify(stem).map(|(stem, format)| match format {
                Ok(Format::Parquet | Format::Workbook) => (stem, Err(&name[stem.len() + 1..])),
                format => (stem, format),
            });
        }
        "bz2" | "xz" | "zip" | "lz4" | "snappy" => {
            return classify(stem).map(|(stem, _)| (stem, Err(extension)));
        }
        "parquet" | "parq" | "pq" => {
            let codecs = [".snappy", ".zstd", ".gz"];
            let bare = codecs.iter().find_map(|codec| stem.strip_suffix(codec));
            return Some((bare.unwrap_or(stem), Ok(Format::Parquet)));
        }
        "txt" if ["readme", "license", "notice"].contains(&stem.to_lowercase().as_str()) => {
            return None;
        }
        "csv" | "tsv" | "tab" | "psv" | "txt" => Ok(Format::Delimited),
        "json" | "jsonl" | "ndjson" => Ok(Format::Json),
        "xlsx" | "xlsm" => Ok(Format::Workbook),
        "xls" | "xlsb" | "ods" | "orc" | "avro" => Err(extension),
        _ => return None,
    };
    Some((stem, format))
}

pub(super) fn role(name: &str) -> Role<'_> {
    let (stem, rest) = name.split_once('.').unwrap_or((name, ""));
    let extension = rest.rsplit('.').next().unwrap_or_default();
    let is_notice = is_among(NOTICES, stem);
    if let Some((_, format)) = classify(name) {
        let is_text = extension.eq_ignore_ascii_case("txt");
        return if is_notice && is_text { Role::Companion } else { Role::Data(format) };
    }
    let is_number = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let is_part_suffix =
        |suffix: &str| is_number(suffix.trim_start_matches('c')) || is_among(CODECS, suffix);
    let is_part = stem == "part"
        || stem.starts_with("part-")
        || stem.starts_with(|first: char| first.is_ascii_digit());
    // A stem alone must not hide `notes.parquet.bak`.
    let is_about_data = (is_notice || is_among(COMPANION_STEMS, stem.trim_end_matches('\u{fffd}')))
        && (rest.is_empty() || is_among("db mf", rest));
    if is_about_data || is_among(COMPANION_EXTENSIONS, extension) || name.ends_with("_$folder$") {
        Role::Companion
    } else if is_among(UNFINISHED_EXTENSIONS, extension) {
        Role::Unfinished
    } else if is_among("log out err", extension) {
        Role::Log
    } else if is_part && rest.split('.').all(is_part_suffix) {
        Role::Part
    } else if rest.is_empty() {
        Role::Bare
    } else {
        Role::Unknown
    }
}

/// Markers such as `_SUCCESS`, work in progress, and the lock files of Excel.
pub(super) fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || name.starts_with("~$") || name.starts_with('_') && !name.contains('=')
}

/// Whether a hidden file or folder belongs to some tool, and so need not be logged.
pub(super) fn is_bookkeeping(name: &str) -> bool {
    let markers = "_SUCCESS _metadata _common_metadata _spark_metadata .DS_Store .keep";
    is_among(markers, name)
        || ["~$", "._", "..", ".git"].iter().any(|start| name.starts_with(start))
        || role(name) == Role::Companion
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_gives_a_role() {
        let cases = [
            (
                Role::Part,
                "000000_0 000000_0_copy_1 part-00000-ab12.c000 part-0-ab.c000.snappy part.7",
            ),
            (Role::Bare, "bucket_00000 stream-1-2026-01-01"),
            (Role::Companion, "README README.md README.de.txt SHA256SUMS a.csv.md5 000000_0.crc"),
            (Role::Companion, "checksums.txt Thumbs.db 2026_$folder$"),
            (Role::Unfinished, "a.parquet.tmp 000000_0._COPYING_"),
            (Role::Unknown, "a.dat a.parquet.bak a.parquet.1 notes.csv.old a.gz 1.feather"),
            (Role::Data(Ok(Format::Delimited)), "notes.txt license.csv"),
            (Role::Data(Err("orc")), "part-0.c000.snappy.orc"),
        ];
        for (expected, names) in cases {
            names.split(' ').for_each(|name| assert_eq!(role(name), expected, "{name}"));
        }
    }
}
