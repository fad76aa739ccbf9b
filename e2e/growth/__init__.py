"""Deep and wide statements: what it takes to plan them, here and in the sources."""
