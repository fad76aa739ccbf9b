//! Planning grows gently with the statement, and can be interrupted. Work is counted in steps.

use super::*;

fn steps(sql: String) -> u64 {
    let search = move || {
        let plan = normalized(&sql, &TABLES.map(table));
        placed(&plan, &Feedback::default(), &Options::default()).search_steps
    };
    // A debug build has large frames.
    std::thread::Builder::new().stack_size(512 << 20).spawn(search).unwrap().join().unwrap()
}

fn assert_grows_gently(size: usize, statement: impl Fn(usize) -> String) {
    let (small, large) = (steps(statement(size)), steps(statement(size * 10)));
    println!("{small} steps for size {size}, and {large} for ten times that");
    assert!(large <= small * 20);
}

/// Each CTE joins the one before it to the next of `tables`, and groups.
fn chain(length: usize, tables: &[&str]) -> String {
    let cte = |at: usize| {
        let (before, table) = (at - 1, tables[at % tables.len()]);
        format!(
            ", c{at} AS (SELECT k, max(n) AS n FROM c{before} JOIN {table} t ON t.shop = k GROUP BY k)"
        )
    };
    let ctes = (1..=length).map(cte).join("");
    format!("WITH c0 AS (SELECT id AS k, cap AS n FROM shop){ctes} SELECT * FROM c{length}")
}

#[test]
fn chained_ctes_in_one_engine() {
    assert_grows_gently(25, |length| chain(length, &["staff"]));
}

#[test]
fn chained_ctes_across_engines() {
    assert_grows_gently(25, |length| chain(length, &["staff", "sale"]));
}

#[test]
fn many_joins() {
    assert_grows_gently(20, |count| {
        let join = |at| format!(" JOIN staff t{at} ON t{at}.id = t{}.boss", at - 1);
        format!("SELECT t0.name FROM staff t0{}", (1..count).map(join).join(""))
    });
}

#[test]
fn many_union_branches() {
    assert_grows_gently(20, |count| {
        let branch = |at| {
            format!(
                "SELECT city, sum(qty) FROM shop s JOIN sale ON shop = s.id WHERE qty > {at} GROUP BY 1"
            )
        };
        (0..count).map(branch).join(" UNION ALL ")
    });
}

#[test]
fn nested_subqueries() {
    let nest =
        |inner, _| format!("SELECT max(boss) FROM staff WHERE id IN ({inner}) GROUP BY shop");
    assert_grows_gently(2, |depth| (0..depth).fold("SELECT shop FROM sale".to_owned(), nest));
}

#[test]
fn past_its_budget_the_search_is_greedy() {
    let join = |at| format!(" JOIN staff t{at} ON t{at}.id = t0.id");
    let branch = format!("SELECT t0.name FROM staff t0{}", (1..7).map(join).join(""));
    let of_branches = |count| steps(vec![branch.as_str(); count].join(" UNION ALL "));
    let (one, many) = (of_branches(1), of_branches(60));
    println!("{one} steps for one branch, and {many} for 60");
    assert!(one * 60 > 200_000 && many < 110_000);
}

#[test]
fn an_interrupt_stops_normalization_and_search() {
    let (sql, tables, interrupt) = (chain(3, &["sale"]), TABLES.map(table), Interrupt::default());
    interrupt.raise();
    let (catalog, feedback, options) = Default::default();
    let errors = [
        normalize(bound(&sql, &tables), &SimplifyContext::builder().build(), &interrupt).err(),
        place(&normalized(&sql, &tables), &engines(&catalog, &feedback), &options, &interrupt)
            .err(),
    ];
    assert!(errors.into_iter().all(|it| it.unwrap().to_string().contains("interrupted")));
}
