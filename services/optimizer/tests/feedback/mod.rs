//! Which queries share a learned row count, and which feedback concerns a prepared statement.

use tributary_optimizer::{Fingerprint, ObservedRows, ParametricPlans, Pushdown};

use super::*;

/// The fingerprint of the one statement that runs the whole query.
fn fingerprint_over(sql: &str, tables: &[Arc<VirtualTable>]) -> Fingerprint {
    let options = Options { pushdown: Pushdown::Always, ..Options::default() };
    let placement = placed(&normalized(sql, tables), &Feedback::default(), &options);
    placement.remotes().exactly_one().ok().unwrap().1.fingerprint.unwrap()
}

fn fingerprint(sql: &str) -> Fingerprint {
    fingerprint_over(sql, &TABLES.map(table))
}

fn having_seen(sql: &str, tables: &[&str]) -> Feedback {
    let tables = tables.iter().map(|it| (*it).to_owned()).collect();
    let rows = [(fingerprint(sql), ObservedRows { rows: 77.0, tables })].into();
    Feedback { rows, ..Feedback::default() }
}

#[test]
fn different_rows_have_different_fingerprints() {
    let queries = [
        "SELECT id FROM staff",
        "SELECT id FROM staff WHERE id = boss",
        "SELECT id FROM staff WHERE id = shop",
        "SELECT 1 FROM staff a JOIN shop b ON a.shop = b.id",
        "SELECT 1 FROM staff a JOIN shop b ON a.id = b.id",
        "SELECT 1 FROM staff a JOIN shop b ON a.shop = b.id WHERE a.id + 1 > 5",
        "SELECT 1 FROM shop b JOIN staff a ON a.shop = b.id WHERE b.id + 1 > 5",
        "SELECT city FROM staff a LEFT JOIN shop b ON a.id = b.id",
        "SELECT 1 FROM shop a LEFT JOIN staff b ON a.id = b.id",
        "SELECT 1 FROM staff a JOIN staff b ON a.boss = b.id WHERE a.pay > 5",
        "SELECT 1 FROM staff a JOIN staff b ON a.boss = b.id WHERE b.pay > 5",
        "SELECT pay / 10 AS x FROM staff GROUP BY 1",
        "SELECT pay / 1000 AS x FROM staff GROUP BY 1",
        "SELECT shop FROM staff GROUP BY 1 HAVING max(pay) > 5",
        "SELECT shop FROM staff GROUP BY 1 HAVING max(boss) > 5",
    ];
    let alike = queries.into_iter().into_group_map_by(|it| fingerprint(it));
    assert_eq!(alike.values().find(|it| it.len() > 1), None);
}

#[test]
fn a_row_count_holds_however_the_equalities_are_written() {
    let sql = |on: &str| format!("SELECT a.name FROM staff a, shop b, staff c WHERE {on}");
    let seen = having_seen(&sql("a.shop = b.id AND b.id = c.boss"), &["one.staff", "one.shop"]);
    let plan = normalized(&sql("c.boss = a.shop AND b.id = a.shop"), &TABLES.map(table));
    for pushdown in [Pushdown::Auto, Pushdown::Off] {
        assert_eq!(
            placed(&plan, &seen, &Options { pushdown, ..Options::default() }).root.rows,
            77.0
        );
    }
}

#[test]
fn a_row_count_outlives_statistics_but_not_a_definition() {
    let of =
        |rows, columns| fingerprint_over("SELECT id FROM t", &[table(("t", "one", rows, columns))]);
    assert_eq!(of(10.0, "id Int32, n Int32"), of(99.0, "id Int32, n Int32"));
    assert_ne!(of(10.0, "id Int32, n Int32"), of(10.0, "id Int32, n Int64"));
}

#[test]
fn prepared_plans_depend_only_on_their_own_tables_and_engines() {
    let plans =
        ParametricPlans::new(normalized("SELECT id FROM staff", &TABLES.map(table))).unwrap();
    let inputs = |feedback: Feedback| plans.inputs(&engines(&Catalog::default(), &feedback));
    let slow =
        |engine: &str| Feedback { slowness: [(engine.into(), 4.0)].into(), ..Feedback::default() };
    let unchanged = inputs(Feedback::default());
    assert_eq!(inputs(having_seen("SELECT id FROM shop", &["one.shop"])), unchanged);
    assert_eq!(inputs(slow("two")), unchanged);
    assert_ne!(inputs(having_seen("SELECT id FROM staff", &["one.staff"])), unchanged);
    assert_ne!(inputs(slow("one")), unchanged);
}
