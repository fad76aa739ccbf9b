//! Compiles the `.proto` files with protox, so that building needs no `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=tributary");
    let mut files = Vec::new();
    for entry in std::fs::read_dir("tributary")? {
        files.push(entry?.path());
    }
    files.sort();
    let stubs = tonic_prost_build::configure().build_transport(false);
    Ok(stubs.compile_fds(protox::compile(files, ["."])?)?)
}
