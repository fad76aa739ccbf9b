"""The queries of PostgreSQL's regression suite, with a real PostgreSQL to say what is right."""
