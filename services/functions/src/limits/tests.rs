use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::common::{DFSchema, DataFusionError, Result, ScalarValue};
use datafusion::functions::expr_fn::{
    btrim, concat_ws, levenshtein, ltrim, repeat, replace, rtrim,
};
use datafusion::functions_nested::expr_fn::{
    array_has_any, array_repeat, array_resize, array_to_string, gen_series, make_array,
    string_to_array,
};
use datafusion::logical_expr::{Expr, Operator, binary_expr, col, lit, when};
use datafusion::physical_expr::create_physical_expr;
use itertools::Itertools;

use super::*;
use crate::samples::texts;

fn columns(
    a: impl IntoIterator<Item = String>,
    b: impl IntoIterator<Item = String>,
) -> RecordBatch {
    let a = Arc::new(StringArray::from_iter_values(a)) as ArrayRef;
    RecordBatch::try_from_iter([("a", a), ("b", Arc::new(StringArray::from_iter_values(b)))])
        .unwrap()
}

fn plainly(expr: &Expr, batch: &RecordBatch) -> Result<ArrayRef> {
    let schema = DFSchema::try_from(batch.schema())?;
    let expr = create_physical_expr(expr, &schema, &Default::default(), &Default::default())?;
    expr.evaluate(batch)?.into_array(batch.num_rows())
}

fn limited(expr: &Expr, batch: &RecordBatch) -> Result<ArrayRef> {
    plainly(&bounded(expr.clone(), &DFSchema::try_from(batch.schema())?)?, batch)
}

fn joined(left: Expr, right: Expr) -> Expr {
    binary_expr(left, Operator::StringConcat, right)
}

#[test]
fn our_kernels_give_what_datafusions_do() -> Result<()> {
    let pieces = ["a", "b", "é", "%", "_", "\\", "ab", " "];
    let mut samples = texts(&pieces).take(3000).collect_vec();
    // One long row makes the quadratic kernels take over.
    (samples[0], samples[1500]) = ("ab é".repeat(200), "b éb".repeat(400));
    let batch = columns(samples[..1500].to_vec(), samples[1500..].to_vec());
    let words = |it| string_to_array(col(it), lit(" "), lit(ScalarValue::Utf8(None)));
    let (a, b) = (|| col("a"), || col("b"));
    let all = [
        a().like(b()),
        a().not_like(joined(joined(lit("%"), b()), lit("%"))),
        joined(a(), joined(lit("-"), b())),
        levenshtein(a(), b()),
        btrim(vec![a(), b()]),
        ltrim(vec![a(), b()]),
        rtrim(vec![a(), b()]),
        array_has_any(words("a"), words("b")),
        replace(a(), lit("a"), lit("x".repeat(9000))),
    ];
    for expr in all {
        assert_eq!(&limited(&expr, &batch)?, &plainly(&expr, &batch)?, "{expr}");
    }
    Ok(())
}

/// Each would take a terabyte, so the test ends only if none of it is allocated.
#[test]
fn a_value_past_the_limit_is_refused_before_it_is_built() {
    let batch = columns(["x".repeat(1 << 20)], [String::new()]);
    let (a, many) = (|| col("a"), || lit(1_i64 << 20));
    let all = [
        repeat(a(), many()),
        replace(a(), lit("x"), a()),
        array_repeat(a(), many()),
        array_resize(make_array(vec![a()]), many(), a()),
        array_to_string(array_repeat(lit("y"), many()), a()),
        gen_series(lit(1_i64), lit(1_i64 << 37), lit(1_i64)),
        concat_ws(a(), vec![col("b"); 1000]),
        std::iter::repeat_n(a(), 300).reduce(joined).unwrap(),
    ];
    for expr in all {
        let error = limited(&expr, &batch).unwrap_err();
        assert!(matches!(error, DataFusionError::ResourcesExhausted(_)), "{expr}: {error}");
    }
}

#[test]
fn a_slice_is_refused_only_if_fewer_rows_would_take_less() -> Result<()> {
    let batch = columns(vec!["x".repeat(100); 100], vec![String::new(); 100]);
    let constant = when(col("a").is_not_null(), lit("y".repeat(100_000))).end()?;
    for expr in [repeat(col("a"), lit(1000_i64)), constant] {
        let fits = |rows, bytes| in_slice(bytes, || limited(&expr, &batch.slice(0, rows)));
        assert!(fits(100, 1 << 20)?.is_none(), "{expr}");
        assert!(fits(5, 1 << 20)?.is_some() && fits(1, 1000)?.is_some(), "{expr}");
    }
    Ok(())
}

#[test]
fn a_long_kernel_stops_at_a_checkpoint() {
    let batch = columns(["a".repeat(60_000)], [format!("%{}b", "a_".repeat(10_000))]);
    let call = |name, arguments| crate::call(name, arguments).unwrap();
    let all = [
        levenshtein(col("a"), col("b")),
        col("a").like(col("b")),
        call("regexp_like", vec![col("a"), lit(r"^(a|aa)*\1(?=b)")]),
        call("regexp_like", vec![repeat(col("a"), lit(100_i64)), lit("(a{1,200}){1,20}b")]),
    ];
    for expr in all {
        let error = while_planning(usize::MAX, 1 << 20, || limited(&expr, &batch)).unwrap_err();
        assert!(error.to_string().contains("too long to compute"), "{expr}: {error}");
    }
}
