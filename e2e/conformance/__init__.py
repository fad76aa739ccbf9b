"""One suite of cases, written as data, that every kind of engine runs."""
