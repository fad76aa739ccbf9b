"""SQLite's sqllogictest queries, with a real PostgreSQL to say what is right."""
