# Quotients, means, and `numeric` without a scale.

- name: a quotient is rounded
  engines: [postgres, mysql, sqlite]
  setup:
    - CREATE TABLE t(id int, n int, big bigint, price decimal(8,2))
    - INSERT INTO t VALUES (1,5,123456789,2.75),(2,2,7,9.5),(3,NULL,NULL,NULL)
  checks:
    - {sql: "SELECT n / 3.0 FROM t WHERE id = 1", rows: [[1.6666666666666667]]}
    - {sql: "SELECT round(100 * (2.0 / 3), 4), round(1 / 3.0 * 3000000, 10)", rows: [[66.6667, 1000000]]}
    - {sql: "SELECT round(100.0 * n / big, 2), ceiling(n / 7.0) FROM t", rows: [[0, 1], [28.57, 1], [null, null]]}
    - {sql: "SELECT sum(CAST(n / 3.0 AS INT)), sum(n / 4.0) FROM t", rows: [[3, 1.75]]}
    - {sql: "SELECT round((price / 3) * (price / 7) * (n / 0.3) * 1000000, 6) FROM t WHERE id = 2", rows: [[28650793.650794]]}
    - {sql: "SELECT id FROM t WHERE price > (SELECT avg(price) FROM t)", rows: [[2]]}
    - {sql: "SELECT price / (n - 2) FROM t", error: zero}
    - {sql: "SELECT CAST(price AS INT), CAST(big AS FLOAT) FROM t WHERE id < 3", rows: [[3, 123456789], [10, 7]]}

- name: what is a numeric in PostgreSQL divides and rounds as one
  engines: [postgres, mysql, sqlite]
  setup: ["CREATE TABLE t(n int, big bigint)", "INSERT INTO t VALUES (2,2),(3,3)"]
  checks:
    - {sql: "SELECT sum(big) / 2, sum(n) / 2, sum(n + 1) / 2, CAST(sum(big) AS BIGINT) / 2 FROM t", rows: [[2.5, 2, 3, 2]]}
    - {sql: "SELECT total / 2 FROM (SELECT sum(CAST(n AS BIGINT)) AS total FROM t) u", rows: [[2.5]]}
    - {sql: "SELECT count(*) / sum(count(*)) OVER () FROM t GROUP BY n", rows: [[0.5], [0.5]]}
    - {sql: "SELECT round(avg(n)), CAST(avg(n) AS INT), round(avg(n), 2) || '%' FROM t", rows: [[3, 3, "2.50%"]]}
    - {sql: "SELECT round(n) / 2, round(n, 1) / 2 FROM t WHERE n = 3", rows: [[1.5, 1.5]]}

- name: a mean of decimals goes to every engine that sums them
  engines: [postgres, mysql]
  setup: ["CREATE TABLE t(k int, d decimal(6,2))", "INSERT INTO t VALUES (1,1),(1,1),(1,3),(2,NULL)"]
  checks:
    - {sql: "SELECT k, avg(d), avg(DISTINCT d) FROM t GROUP BY k", rows: [[1, 1.6666666666666667, 2], [2, null, null]], pushed: [GROUP BY]}

- name: numeric without a scale is computed with the places that it holds
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, v numeric)
    - INSERT INTO t VALUES (1,0.0000000000000000000000004),(2,0.666666666666666666666666666666),(3,2.5),(4,100)
  checks:
    - {sql: "SELECT v FROM t ORDER BY id", rows: [[0], [0.66666666666666666667], [2.5], [100]], postgres: "SELECT round(v, 20) FROM t ORDER BY id"}
    - {sql: "SELECT id FROM t WHERE v > 0 AND v < 0.66666666666666666667", rows: [[1], [2]]}
    - {sql: "SELECT v * 10000000000 FROM t WHERE id < 3", rows: [[0.000000000000004], [6666666666.66666666666666666666]]}
    - {sql: "SELECT v * v * v * v * v * 1.5 FROM t WHERE id > 2", rows: [[146.484375], [15000000000]]}
    - {sql: "SELECT CAST(v AS TEXT), concat(v, '!'), v % 2 || '' FROM t WHERE id > 2", rows: [["2.5", "2.5!", "0.5"], ["100", "100!", "0"]]}
    - {sql: "SELECT CAST(v AS TEXT) FROM t WHERE id = 1", rows: [["0.0000000000000000000000004"]]}

- name: a cast to numeric loses nothing
  engines: [postgres, mysql]
  setup:
    - CREATE TABLE t(big bigint, fine decimal(20,15), f double precision, s varchar(20))
    - INSERT INTO t VALUES (9223372036854775807,0.000000000000001,0.000123456789012345,'1.5e-12')
  checks:
    - {sql: "SELECT fine::numeric, f::numeric, s::numeric FROM t", rows: [[0.000000000000001, 0.000123456789012345, 0.0000000000015]]}
    - {sql: "SELECT big::numeric * big::numeric FROM t", rows: [[85070591730234615847396907784232501249]]}
    - {sql: "SELECT big::numeric::text, round(f::numeric, 4)::text, round(big::numeric, 2)::text FROM t", rows: [["9223372036854775807", "0.0001", "9223372036854775807.00"]]}
