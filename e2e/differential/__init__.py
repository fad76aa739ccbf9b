"""Generated queries over generated tables must give the rows of a real PostgreSQL, in any plan."""
