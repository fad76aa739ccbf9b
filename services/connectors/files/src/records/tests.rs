//! Helpers must give the rows and the errors that one reader gives.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use itertools::Itertools;
use rand::prelude::*;
use serde_json::json;
use tributary_crds::{FilesSpec, Secrets};

use super::Parallelism;
use crate::batcher::Wanted;
use crate::layout::{self, Skipped};
use crate::options::Options;
use crate::read;
use crate::store::Store;

const ODD_CSV: &[&str] = &[
    "",
    ",,,",
    "id,note,price,day",
    "# a remark",
    "#7,x,1.50,2026-01-01",
    "1,\"two\nlines, and \"\"quotes\"\"\",1.50,2026-01-01",
    "1,\"x\n2,y,1.50,2026-01-01\n3,z\",1.50,2026-01-01",
    "1,5\" pipe,1.50,2026-01-01",
    "1,\"open,1.50,2026-01-01",
    "1,escaped\\\nend,1.50,2026-01-01",
    "1,\\N,N/A,",
    "1,é,$2.00,25/12/2026",
    "1,x,2.00 €,12/25/2026",
    "1,x,\"1,50\",03/04/2026",
    "lost,x,1.50,2026-01-01",
    "1,short",
    "1,x,1.50,2026-01-01,long",
    "Total,,9.99,",
    "1,Total,1.50,2026-01-01",
];
const ODD_JSON: &[&str] = &[
    "",
    "# a remark",
    "{}",
    "{\"id\": 1,\n \"late\": [\n{\"a\": 1},\n{\"a\": 2}\n]}",
    "{\"id\": 1}{\"id\": 2}",
    "[",
    "]",
    "{\"day\": \"25/12/2026\", \"price\": \"$2.00\"}",
    "{\"day\": \"12/25/2026\"}",
    "{\"id\": \"lost\"}",
    "{\"id\": 1, \"id\": 2}",
    "{\"id\": 1",
    "{\"note\": \"Total\", \"price\": 9.99}",
];

/// A file in which a few kinds of odd line stand among plain ones.
fn text(random: &mut StdRng, is_json: bool) -> Vec<u8> {
    let odd = if is_json { ODD_JSON } else { ODD_CSV };
    let kinds = odd.choose_multiple(random, 2).collect_vec();
    let share = *[0.0, 0.004, 0.1].choose(random).unwrap();
    let mut lines = vec![if is_json { "" } else { "id,note,price,day" }.to_owned()];
    for id in 0..400 {
        lines.push(match (id > 110 && random.random_bool(share), is_json) {
            (true, _) => kinds.choose(random).unwrap().to_string(),
            (false, false) => format!("{id},\"a, b\",1.50,2026-04-03"),
            (false, true) => format!(r#"{{"id":{id},"note":"a","price":1.50,"day":"2026-04-03"}}"#),
        });
    }
    if !is_json && random.random_bool(0.2) {
        lines.push(",,600.00,".to_owned());
    }
    lines.extend(std::iter::repeat_n(String::new(), *[0, 1, 1, 900].choose(random).unwrap()));
    let mut bytes = lines.join(["\n", "\n", "\r\n", "\r"].choose(random).unwrap()).into_bytes();
    if random.random_bool(0.1) {
        let at = random.random_range(bytes.len() / 2..bytes.len());
        bytes[at] = *[0xe9, 0x81].choose(random).unwrap();
    }
    bytes
}

#[test]
fn helpers_give_the_rows_and_the_errors_of_one_reader() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let schema = Arc::new(Schema::new(vec![
        Field::new("id", DataType::Int64, true),
        Field::new("note", DataType::Utf8, true),
        Field::new("price", DataType::Decimal128(18, 2), true),
        Field::new("day", DataType::Date32, true),
    ]));
    let statement = r#"READ {"table":"t","columns":["id","note","price","day"]}"#;
    let options = [
        json!({}),
        json!({"backslashEscapes": true}),
        json!({"padShortRows": true, "comment": "#"}),
        json!({"totals": "keep", "quote": "\"", "headerLine": 1}),
    ];
    let samples = std::env::var("SAMPLES").map_or(400, |it| it.parse::<u64>().unwrap() / 50);
    let (mut divided, mut failed) = (0, 0);
    for seed in 0..samples {
        let mut random = StdRng::seed_from_u64(seed);
        let name = if seed % 3 == 0 { "t.jsonl" } else { "t.csv" };
        std::fs::write(folder.path().join(name), text(&mut random, seed % 3 == 0)).unwrap();
        let spec = json!({"path": folder.path(), "defaults": options.choose(&mut random)});
        let spec: FilesSpec = serde_json::from_value(spec).unwrap();
        let store = Store::new("files", &spec, &Secrets::default()).unwrap();
        let files = runtime.block_on(layout::files(&store, name, &mut Skipped::default())).unwrap();
        let read = |parallelism| {
            let (statement, options) =
                (statement.parse().unwrap(), Options::new(&spec, "t").unwrap());
            let wanted = Wanted { statement, options, schema: schema.clone(), parallelism };
            let mut batches: Vec<RecordBatch> = Vec::new();
            let outcome = read::file(&store, &files[0], &wanted, &mut |batch| {
                batches.push(batch);
                ControlFlow::Continue(())
            });
            let rows = outcome.map(|_| concat_batches(&schema, &batches).unwrap());
            (rows.map_err(|error| error.message), batches.len())
        };
        let (expected, _) = read(Parallelism::NONE);
        let (found, batches) =
            read(Parallelism { threads: 2, block_bytes: random.random_range(60..600) });
        assert_eq!(found, expected, "seed {seed}");
        divided += u64::from(batches > 1);
        failed += u64::from(expected.is_err());
    }
    assert!(divided > samples / 2 && failed > samples / 10, "{divided} divided, {failed} failed");
}
