//! Compiles the `.proto` files with protox, so that building needs no `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=tributary");
    let mut files = Vec::new();
    for entry in std::fs::read_dir("tributary")? {
        files.push(entry?.path());
    }
    files.sort();
    Ok(prost_build::compile_fds(protox::compile(files, ["."])?)?)
}
