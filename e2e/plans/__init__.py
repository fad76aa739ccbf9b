"""Golden plans: TPC-H planned from recorded statistics, with no server."""
