//! Flight SQL, identity, and the life of a query.
