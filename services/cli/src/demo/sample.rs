//! The demo's made-up shop: customers and products in SQLite, and orders in Parquet.

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use datafusion::arrow::array::{ArrayRef, Date32Array, Int32Array, Int64Array, RecordBatch};
use datafusion::parquet::arrow::ArrowWriter;
use rusqlite::Connection;

pub(super) const CUSTOMERS: i64 = 5_000;
pub(super) const ORDERS: i64 = 200_000;
const ORDER_FILES: i64 = 4;
/// 2025-01-01, in days since 1970.
const FIRST_DAY: i64 = 20_089;

const COUNTRIES: [&str; 6] = ["Brazil", "Canada", "Germany", "India", "Japan", "Kenya"];
const PRODUCTS: [(&str, &str); 6] = [
    ("Canoe", "899.00"),
    ("Dry bag", "24.90"),
    ("Life jacket", "79.50"),
    ("Paddle", "64.00"),
    ("River map", "9.95"),
    ("Waders", "129.99"),
];

const MANIFEST: &str = "\
apiVersion: tributary.dev/v1alpha1
kind: QueryEngine
metadata: {name: sqlite}
spec: {sqlite: {path: shop.db}}
---
apiVersion: tributary.dev/v1alpha1
kind: QueryEngine
metadata: {name: parquet}
spec: {files: {path: lake}}
---
apiVersion: tributary.dev/v1alpha1
kind: DataSource
metadata: {name: shop}
spec: {engines: [{name: sqlite}]}
---
apiVersion: tributary.dev/v1alpha1
kind: DataSource
metadata: {name: lake}
spec: {engines: [{name: parquet}]}
---
apiVersion: tributary.dev/v1alpha1
kind: VirtualView
metadata: {name: revenue}
spec:
  sql: >-
    SELECT p.name AS product, sum(o.quantity * p.price) AS revenue
    FROM lake.orders o JOIN shop.products p ON p.id = o.product_id GROUP BY p.name
---
apiVersion: tributary.dev/v1alpha1
kind: Materialization
metadata: {name: revenue-copy}
spec: {view: revenue, store: {path: copies}, refresh: {mode: full, interval: 1m}}
";

/// Fills `folder`, and returns the path of its manifest.
pub(super) fn write(folder: &Path) -> Result<PathBuf> {
    write_shop(&folder.join("shop.db"))?;
    let orders = folder.join("lake/orders");
    fs::create_dir_all(&orders)?;
    let rows = ORDERS / ORDER_FILES;
    for part in 0..ORDER_FILES {
        write_orders(&orders.join(format!("{part}.parquet")), part * rows..(part + 1) * rows)?;
    }
    let manifest = folder.join("sources.yaml");
    fs::write(&manifest, MANIFEST)?;
    Ok(manifest)
}

/// A number below `bound` that looks random, and is the same on every run.
fn scatter(row: i64, column: i64, bound: i64) -> i64 {
    let mut bits = (row * 8 + column) as u64;
    for _ in 0..2 {
        bits = (bits ^ (bits >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    (bits >> 33) as i64 % bound
}

fn write_shop(path: &Path) -> Result<()> {
    let mut connection = Connection::open(path)?;
    let shop = connection.transaction()?;
    shop.execute_batch(
        "CREATE TABLE customers (id INTEGER PRIMARY KEY, name TEXT NOT NULL, country TEXT NOT NULL);
         CREATE TABLE products (id INTEGER PRIMARY KEY, name TEXT NOT NULL, price DECIMAL(8,2))",
    )?;
    for id in 0..CUSTOMERS {
        let country = COUNTRIES[scatter(id, 0, COUNTRIES.len() as i64) as usize];
        let customer = (id, format!("Customer {id}"), country);
        shop.execute("INSERT INTO customers VALUES (?, ?, ?)", customer)?;
    }
    for (id, (name, price)) in (0_i64..).zip(PRODUCTS) {
        shop.execute("INSERT INTO products VALUES (?, ?, ?)", (id, name, price))?;
    }
    Ok(shop.commit()?)
}

fn write_orders(path: &Path, ids: Range<i64>) -> Result<()> {
    let column = |number, bound| ids.clone().map(move |id| scatter(id, number, bound));
    let quantities = column(3, 4).map(|extra| extra as i32 + 1);
    let days = ids.clone().map(|id| (FIRST_DAY + id * 365 / ORDERS) as i32);
    let columns: [(&str, ArrayRef); 5] = [
        ("id", Arc::new(Int64Array::from_iter_values(ids.clone()))),
        ("customer_id", Arc::new(Int64Array::from_iter_values(column(1, CUSTOMERS)))),
        ("product_id", Arc::new(Int64Array::from_iter_values(column(2, PRODUCTS.len() as i64)))),
        ("quantity", Arc::new(Int32Array::from_iter_values(quantities))),
        ("placed", Arc::new(Date32Array::from_iter_values(days))),
    ];
    let orders = RecordBatch::try_from_iter(columns)?;
    let mut writer = ArrowWriter::try_new(File::create(path)?, orders.schema(), None)?;
    writer.write(&orders)?;
    Ok(writer.close().map(drop)?)
}
