"""Real clients of PostgreSQL's protocol, over TLS with a password."""
