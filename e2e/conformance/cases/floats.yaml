# Floats: NaN, infinities, the two zeros and single precision.

- name: single-precision equality
  engines: [mysql]
  setup: ["CREATE TABLE t(f float)", "INSERT INTO t VALUES (0.7)"]
  postgres: ["CREATE TABLE t(f real)", "INSERT INTO t VALUES (0.7)"]
  checks:
    - {sql: "SELECT count(*) FROM t WHERE f = CAST(0.7 AS REAL)", rows: [[1]]}

- name: NaN, infinities and negative zero
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, f float8)
    - INSERT INTO t VALUES (1,'NaN'),(2,'Infinity'),(3,'-Infinity'),(4,'-0'),(5,0),(6,1.5),(7,NULL),(8,'NaN')
  checks:
    - {sql: "SELECT id FROM t WHERE f > 1", rows: [[1], [2], [6], [8]]}
    - {sql: "SELECT id FROM t WHERE f = CAST('NaN' AS DOUBLE PRECISION)", rows: [[1], [8]]}
    - {sql: "SELECT id FROM t WHERE f <= CAST('-Infinity' AS DOUBLE PRECISION)", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE isnan(f)", rows: [[1], [8]], postgres: "SELECT id FROM t WHERE f = 'NaN'"}
    - {sql: "SELECT id FROM t WHERE f = 0", rows: [[4], [5]]}
    - {sql: "SELECT id FROM t WHERE f < 0", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE f IN (0, 1.5, 2, 3, 4)", rows: [[4], [5], [6]]}
    - {sql: "SELECT id FROM t WHERE -f > 1", rows: [[1], [3], [8]]}
    - {sql: "SELECT id FROM t WHERE f - f > 1", rows: [[1], [2], [3], [8]]}
    - {sql: "SELECT id FROM t WHERE id = 6 AND 1 / (f - 1.5) > 1000", rows: [[6]], unverified: "PostgreSQL fails where a float is divided by zero"}
    - {sql: "SELECT count(DISTINCT f), min(f), max(f) FROM t", rows: [[5, -.inf, .nan]]}
    - {sql: "SELECT count(*) FROM t GROUP BY f", rows: [[1], [2], [1], [1], [1], [2]]}
    - {sql: "SELECT a.id, b.id FROM t a JOIN t b ON a.f = b.f", rows: [[3, 3], [4, 4], [4, 5], [5, 4], [5, 5], [6, 6], [2, 2], [8, 8], [8, 1], [1, 8], [1, 1]]}
    - {sql: "SELECT id FROM t ORDER BY f, id DESC LIMIT 3", rows: [[3], [5], [4]]}
    - {sql: "SELECT id, rank() OVER (ORDER BY f) FROM t", rows: [[3, 1], [4, 2], [5, 2], [6, 4], [2, 5], [8, 6], [1, 6], [7, 8]]}
    - {sql: "SELECT sum(f), avg(f) FROM t WHERE id IN (2, 3)", rows: [[.nan, .nan]]}
    - {sql: "SELECT DISTINCT CAST(f AS VARCHAR) FROM t", rows: [[null], ["-0"], ["NaN"], ["-Infinity"], ["1.5"], ["0"], ["Infinity"]]}

- name: single precision beside double
  engines: [postgres]
  setup: ["CREATE TABLE t(id int, r real, d float8)", "INSERT INTO t VALUES (1,0.7,0.7),(2,16777216,16777217),(3,1,1)"]
  checks:
    - {sql: "SELECT id FROM t WHERE r = CAST(0.7 AS REAL)", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE r = d", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE r = CAST(d AS REAL)", rows: [[1], [2], [3]]}
    - {sql: "SELECT sum(r) FROM t WHERE id > 1", rows: [[16777217]], postgres: "SELECT sum(CAST(r AS FLOAT8)) FROM t WHERE id > 1"}
    - {sql: "SELECT id FROM t WHERE r = 0.7", rows: []}
    - {sql: "SELECT id FROM t WHERE r = 16777217", rows: []}
    - {sql: "SELECT DISTINCT r + 1, r * id, r * d FROM t", rows: [[16777217.0, 33554432.0, 281474993487872.0], [2.0, 3.0, 1.0], [1.699999988079071, 0.699999988079071, 0.4899999916553497]]}

- name: rounding and functions of floats
  setup:
    - CREATE TABLE t(id int, f double precision)
    - INSERT INTO t VALUES (1,2.5),(2,-2.5),(3,0.1),(4,3.5),(5,1e-300),(6,1e15)
  checks:
    - {sql: "SELECT id FROM t WHERE f > 0.0 AND f <= 0.1", rows: [[3], [5]]}
    - {sql: "SELECT id FROM t WHERE f = CAST(0.1 AS DOUBLE PRECISION)", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE abs(round(f)) = 2", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE CAST(f AS BIGINT) = 4", rows: [[4]]}
    - {sql: "SELECT id FROM t WHERE f % 2 = CAST(0.5 AS DOUBLE PRECISION)", rows: [[1]], postgres: "SELECT id FROM t WHERE CAST(f AS NUMERIC) % 2 = CAST(0.5 AS DOUBLE PRECISION)"}
    - {sql: "SELECT id FROM t WHERE sqrt(abs(f)) > 100", rows: [[6]]}
    - {sql: "SELECT id FROM t WHERE f * 2 > 0 AND f * 2 < CAST(1e-200 AS DOUBLE PRECISION)", rows: [[5]]}
    - {sql: "SELECT 1e3 / 8, 25e-3, 1.25E1 FROM t WHERE f > 1e14 AND f < 1e300", rows: [[125, 0.025, 12.5]]}
    - {sql: "SELECT id FROM t WHERE f / 0 IS NULL", rows: [], unverified: "PostgreSQL fails where a float is divided by zero"}
    - {sql: "SELECT DISTINCT ln(abs(f)), log(abs(f)), floor(f), ceil(f), trunc(f), CAST(f AS VARCHAR) FROM t", rows: [[0.9162907318741551, 0.3979400086720376, -3.0, -2.0, -2.0, "-2.5"], [-2.3025850929940455, -1.0, 0.0, 1.0, 0.0, "0.1"], [34.538776394910684, 15.0, 1000000000000000.0, 1000000000000000.0, 1000000000000000.0, "1e+15"], [0.9162907318741551, 0.3979400086720376, 2.0, 3.0, 2.0, "2.5"], [1.252762968495368, 0.5440680443502757, 3.0, 4.0, 3.0, "3.5"], [-690.7755278982137, -300.0, 0.0, 1.0, 0.0, "1e-300"]]}
    - {sql: "SELECT stddev(f), var_pop(f), median(f) FROM t WHERE id < 5", rows: [[2.6783079235467553, 5.38, 1.3]], postgres: "SELECT stddev(f), var_pop(f), percentile_cont(0.5) WITHIN GROUP (ORDER BY f) FROM t WHERE id < 5"}

- name: a decimal beside a real becomes one in a list or a union
  engines: [postgres]
  setup: ["CREATE TABLE t(id int, r real)", "INSERT INTO t VALUES (1,0.1),(2,0.2),(3,NULL)"]
  checks:
    - {sql: "SELECT id FROM t WHERE r IN (0.1, 0.2)", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE r = 0.1", rows: []}
    - {sql: "SELECT r::text FROM (SELECT r FROM t WHERE id = 1 UNION ALL SELECT 0.3) z", rows: [["0.1"], ["0.3"]]}
