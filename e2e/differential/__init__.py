"""Generated queries over generated tables must give the rows of `pushdown=off` under any plan."""
