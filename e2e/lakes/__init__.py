"""Delta Lake and Iceberg tables, written by the formats' own writers."""
