//! Prints the CustomResourceDefinitions, for `make crds`.

fn main() -> Result<(), serde_norway::Error> {
    print!("{}", tributary_crds::definitions()?);
    Ok(())
}
