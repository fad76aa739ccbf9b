//! The connector for any database with an ADBC driver.
