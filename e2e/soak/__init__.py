"""Mixed queries under load, while processes are killed and frozen. See docs/testing.md."""
