//! The front end that speaks PostgreSQL's protocol.
