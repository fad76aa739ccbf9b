"""Tools that browse the catalog, beside a real PostgreSQL."""
