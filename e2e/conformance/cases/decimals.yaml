# Decimals keep the digits that we would compute.

- name: numeric without a declared scale
  engines: [postgres]
  setup: ["CREATE TABLE t(id int, v numeric)", "INSERT INTO t VALUES (1,4),(2,0.125),(3,7000000000.5)"]
  checks:
    - {sql: "SELECT v FROM t ORDER BY id", rows: [[4], [0.125], [7000000000.5]]}

- name: a value that the Arrow type cannot hold is an error that names the column
  engines: [postgres]
  setup: ["CREATE TABLE t(amount numeric(6,1))", "INSERT INTO t VALUES (8.5),('NaN')"]
  checks:
    - {sql: "SELECT amount FROM t", error: amount, unverified: "Arrow's decimals have no NaN"}

- name: decimal arithmetic
  engines: [postgres, mysql, sqlite]
  setup:
    - CREATE TABLE t(id int, a decimal(9,2), b decimal(9,4))
    - INSERT INTO t VALUES (1,0.10,0.2),(2,2.50,3),(3,-2.50,0.0003),(4,2.00,3),(5,1.99,1.99),(6,NULL,1)
  checks:
    - {sql: "SELECT id FROM t WHERE a + b = 0.3", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE a * b = 0.02", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE a = b", rows: [[5]]}
    - {sql: "SELECT id FROM t WHERE a = 0.1", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE a = 0.10000000000000000001", rows: []}
    - {sql: "SELECT id FROM t WHERE a > 1.985 AND a < 1.995", rows: [[5]]}
    - {sql: "SELECT a * b, a - b FROM t WHERE id = 3", rows: [[-0.00075, -2.5003]]}
    - {sql: "SELECT sum(a), sum(a * b), min(b) FROM t", rows: [[4.09, 17.47935, 0.0003]]}
    - {sql: "SELECT id FROM t WHERE a / b = 0.666666", rows: []}
    - {sql: "SELECT DISTINCT a / b, a / 3, a % b, a / b * b FROM t", rows: [[null, null, null, null], [-8333.3333333333333333, -0.83333333333333333333, -0.0001, -2.49999999999999999999], [0.5, 0.03333333333333333333, 0.1, 0.1], [1, 0.66333333333333333333, 0, 1.99], [0.66666666666666666667, 0.66666666666666666667, 2, 2.00000000000000000001], [0.83333333333333333333, 0.83333333333333333333, 2.5, 2.49999999999999999999]]}
    - {sql: "SELECT round(sum(a / b), 15), round(sum(a) / sum(b), 16), sum(a) / count(*) FROM t", rows: [[-8330.333333333333333, 0.4450344384840538, 0.68166666666666666667]]}
    - {sql: "SELECT avg(a), avg(b), avg(a) * 1000000, avg(DISTINCT b) FROM t WHERE id IN (1, 2, 4)", rows: [[1.5333333333333333, 2.0666666666666667, 1533333.3333333333, 1.6]]}
    - {sql: "SELECT b FROM t GROUP BY b HAVING avg(a) = 2.25", rows: [[3]]}
    - {sql: "SELECT DISTINCT avg(a) OVER (ORDER BY id) FROM t", rows: [[0.818], [0.525], [0.03333333333333333333], [0.1], [1.3]]}

- name: rounding and casts of decimals
  engines: [postgres, mysql, sqlite]
  setup:
    - CREATE TABLE t(id int, a decimal(9,3))
    - INSERT INTO t VALUES (1,2.5),(2,-2.5),(3,1.999),(4,0.125),(5,1.005),(6,150)
  checks:
    - {sql: "SELECT id FROM t WHERE CAST(a AS INT) = 1", rows: [[5]]}
    - {sql: "SELECT id FROM t WHERE CAST(a AS BIGINT) = -3", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE CAST(a AS DECIMAL(9,2)) IN (0.13, 1.01, 2)", rows: [[3], [4], [5]]}
    - {sql: "SELECT id FROM t WHERE abs(round(a)) = 3", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE round(a, 2) = 1.01", rows: [[5]]}
    - {sql: "SELECT id FROM t WHERE CAST(a AS VARCHAR) = '2.500'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE CAST(coalesce(nullif(a, 2.5), 1) AS VARCHAR) = '1.000'", rows: [[1]], postgres: "SELECT id FROM t WHERE CAST(coalesce(nullif(a, 2.5), 1.000) AS VARCHAR) = '1.000'"}
    - {sql: "SELECT DISTINCT floor(a), ceil(a), trunc(a), round(a, -2), CAST(a AS DOUBLE PRECISION) AS d, CAST(CAST(a AS REAL) AS FLOAT8) AS r FROM t", rows: [[-3, -2, -2, 0, -2.5, -2.5], [150, 150, 150, 200, 150.0, 150.0], [2, 3, 2, 0, 2.5, 2.5], [1, 2, 1, 0, 1.999, 1.9989999532699585], [1, 2, 1, 0, 1.005, 1.0049999952316284], [0, 1, 0, 0, 0.125, 0.125]]}

- name: decimals wider than a float
  engines: [postgres, mysql]
  setup:
    - CREATE TABLE t(id int, a decimal(38,10))
    - INSERT INTO t VALUES (1,1234567890123456789012345678.0123456789),(2,1234567890123456789012345678.0123456788),(3,-0.0000000001)
  checks:
    - {sql: "SELECT id FROM t WHERE a = 1234567890123456789012345678.0123456789", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT max(a) - min(a) FROM t WHERE id < 3", rows: [[0.0000000001]]}
    - {sql: "SELECT sum(a) FROM t", rows: [[2469135780246913578024691356.0246913576]]}
    - {sql: "SELECT a * a FROM t WHERE id = 3", rows: [[0.00000000000000000001]]}

- name: numeric without a scale is one number however it is written
  engines: [postgres]
  setup: ["CREATE TABLE t(id int, v numeric)", "INSERT INTO t VALUES (1,1.0),(2,1.00),(3,3),(4,NULL)"]
  checks:
    - {sql: "SELECT count(DISTINCT v), sum(v) FROM t", rows: [[2, 5]]}
    - {sql: "SELECT count(DISTINCT CAST(v AS VARCHAR)) FROM t", rows: [[2]], postgres: "SELECT count(DISTINCT CAST(trim_scale(v) AS VARCHAR)) FROM t"}
    - {sql: "SELECT avg(v), sum(v / 3) FROM t", rows: [[1.6666666666666667, 1.66666666666666666666]]}

- name: an indexed decimal beside a literal with more places
  engines: [postgres, mysql]
  setup:
    - CREATE TABLE t(id int, m decimal(9,2))
    - CREATE INDEX t_m ON t(m)
    - INSERT INTO t VALUES (1,-0.01),(2,0.01)
  checks:
    - {sql: "SELECT 1 FROM t WHERE m = -0.005", rows: []}
    - {sql: "SELECT 1 FROM t WHERE m IN (0.005, 0.014)", rows: []}
    - {sql: "SELECT id FROM t WHERE m = 0.010", rows: [[2]], pushed: [WHERE]}

- name: an indexed integer beside a literal with places
  engines: [postgres, mysql]
  setup:
    - CREATE TABLE t(id int, k int)
    - CREATE INDEX t_k ON t(k)
    - INSERT INTO t VALUES (1,3),(2,2)
  checks:
    - {sql: "SELECT 1 FROM t WHERE 2.5 = CAST(k AS DECIMAL(22,2))", rows: []}
    - {sql: "SELECT 1 FROM t WHERE k IN (2.5, 1.5)", rows: []}
    - {sql: "SELECT id FROM t WHERE k = 3.0", rows: [[1]], pushed: [WHERE]}
