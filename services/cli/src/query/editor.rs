//! Hands text to the user's editor.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

/// Returns the text as the editor left it.
pub(super) fn edit_text(text: &str) -> Result<String> {
    // Many editors save by replacing the file, so it gets a folder of its own.
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let path = folder.path().join("query.sql");
    fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    edit_file(&path)
}

pub(super) fn edit_file(path: &Path) -> Result<String> {
    let mut chosen = ["VISUAL", "EDITOR"].into_iter().flat_map(env::var);
    let editor = chosen.find(|it| !it.trim().is_empty()).unwrap_or("vi".to_owned());
    // The variable may hold flags. The path is an argument of `sh`, so it needs no quoting.
    let line = format!("{editor} \"$1\"");
    let status = Command::new("sh").args(["-c", &line, "sh"]).arg(path).status()?;
    ensure!(status.success(), "the editor {editor} failed ({status}), so nothing was run");
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}
