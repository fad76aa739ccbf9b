"""Model-written queries of the kinds that an analytics engineer runs, against PostgreSQL."""
