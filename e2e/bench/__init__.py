"""The benchmarks. `python -m bench --help` lists them, and docs/testing.md has the method."""
