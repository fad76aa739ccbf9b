//! Reads Iceberg metadata, and the connector for a REST catalog.
