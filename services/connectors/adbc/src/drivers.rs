//! Loads drivers. A driver is code, so only the process's own flags say where one may come from.

use std::path::PathBuf;
use std::sync::OnceLock;

use adbc_core::error::Status;
use adbc_core::options::AdbcVersion;
use adbc_driver_manager::ManagedDriver;
use itertools::Itertools;

static FOLDERS: OnceLock<Vec<PathBuf>> = OnceLock::new();

/// Names the folders from which this process may load drivers. Only the first call counts.
pub fn set_driver_folders(folders: Vec<PathBuf>) {
    FOLDERS.get_or_init(|| folders);
}

/// The driver manager's own search is not used: it would read manifests, and the system's folders.
fn find(name: &str) -> Result<PathBuf, String> {
    let folders = FOLDERS.get().filter(|folders| !folders.is_empty()).ok_or(
        "no ADBC driver may be loaded; name their folder with --adbc-driver-dir, or with the \
         chart's adbcDriverDirs",
    )?;
    let suffix = std::env::consts::DLL_SUFFIX;
    let files = match name.contains(suffix) {
        true => vec![name.to_owned()],
        false => ["libadbc_driver_", "lib", ""].map(|it| format!("{it}{name}{suffix}")).to_vec(),
    };
    let paths = folders.iter().cartesian_product(&files).map(|(folder, file)| folder.join(file));
    // The loader would search the system's folders for a path without a slash.
    let found = paths.filter_map(|path| std::path::absolute(path).ok()).find(|it| it.is_file());
    found.ok_or_else(|| {
        let folders = folders.iter().map(|folder| folder.display()).join(", ");
        format!("there is no driver {name:?}: {folders} has no {}", files.join(" or "))
    })
}

/// `name` is not a path. Without an `entry_point`, the file's name gives it.
pub(crate) fn load(name: &str, entry_point: Option<&str>) -> Result<ManagedDriver, String> {
    let path = find(name)?;
    let load = |version| {
        ManagedDriver::load_dynamic_from_filename(&path, entry_point.map(str::as_bytes), version)
    };
    let driver = match load(AdbcVersion::V110) {
        Err(error) if error.status == Status::NotImplemented => load(AdbcVersion::V100),
        driver => driver,
    };
    driver.map_err(|it| format!("{} is not a usable ADBC driver: {}", path.display(), it.message))
}
