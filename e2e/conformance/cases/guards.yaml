# A condition that can fail is tested after those that cannot, in whichever order they are written.

- name: in filters
  engines: &engines [postgres, mysql, sqlite, flightSql, hive]
  setup: &tables
    - CREATE TABLE t(id int, v int, s varchar(9))
    - INSERT INTO t VALUES (1,7,'x'),(2,6,'20'),(3,5,'3'),(4,NULL,NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE v <> 7 AND 10 / (v - 7) < 0", rows: [[2], [3]]}
    - {sql: "SELECT id FROM t WHERE 10 / (v - 7) < 0 AND v <> 7", rows: [[2], [3]]}
    - {sql: "SELECT id FROM t WHERE v - 7 <> 0 AND 10 % (v - 7) = 0", rows: [[2], [3]]}
    - {sql: "SELECT id FROM t WHERE v = 6 AND 10 / (id - 4) < 0", rows: [[2]]}
    # PostgreSQL would test the cheaper condition first.
    - {sql: "SELECT id FROM t WHERE (id = 2 OR v < 6 OR v > 8 OR id > 9 OR s = 'a' OR s = 'b') AND 10 / (v - 7) < 0", rows: [[2], [3]], postgres: "SELECT id FROM t WHERE (id = 2 OR v < 6 OR v > 8 OR id > 9 OR s = 'a' OR s = 'b') AND 10 / nullif(v - 7, 0) < 0"}
    # No engine is sent these guards.
    - {sql: "SELECT id FROM t WHERE upper(s) <> 'X' AND 10 / (v - 7) < 0", rows: [[2], [3]]}
    - {sql: "SELECT id FROM t WHERE CAST(s AS int) > 5 AND s ~ '^[0-9]+$'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE v * 1400000000000000000 > 0 AND v < 7", rows: [[2], [3]]}
    - {sql: "SELECT id FROM t WHERE v <> (SELECT max(v) FROM t) AND 10 / (v - 7) < 0", rows: [[2], [3]]}
    - {sql: "SELECT id FROM t WHERE v = (SELECT min(v) FROM t) AND 10 / (v - 7) < 0", rows: [[3]]}
    - {sql: "SELECT id FROM (SELECT * FROM t WHERE v <> 7) z WHERE 10 / (v - 7) < 0", rows: [[2], [3]]}
    - {sql: "SELECT v FROM t GROUP BY v HAVING 10 / (min(id) - 1) > 5 AND min(id) <> 1", rows: [[6]]}
    - {sql: "SELECT id FROM t WHERE v <> 6 AND 10 / (v - 7) < 0", error: zero}

- name: inside expressions
  engines: *engines
  setup: *tables
  checks:
    - {sql: "SELECT id FROM t WHERE 10 / (v - 7) = -5 OR v = 7", rows: [[1], [3]], postgres: "SELECT id FROM t WHERE 10 / nullif(v - 7, 0) = -5 OR v = 7"}
    - {sql: "SELECT id FROM t WHERE id = 4 OR (10 / (v - 7) = -5 AND v <> 7)", rows: [[3], [4]], postgres: "SELECT id FROM t WHERE id = 4 OR (10 / nullif(v - 7, 0) = -5 AND v <> 7)"}
    - sql: SELECT id, v <> 7 AND 10 / (v - 7) = -5, v = 7 OR 10 / (v - 7) = -5 FROM t
      rows: [[1, false, true], [2, false, false], [3, true, true], [4, null, null]]
    - {sql: "SELECT v > 0 AND 8 / id = 0, v > 0 OR 8 / id = 2 FROM t WHERE id = 4", rows: [[false, true]]}
    - {sql: "SELECT v, 12 / (v - 8 + id * id * length(s)) FROM t WHERE v <> 7", rows: [[6, 2], [5, 2]]}

- name: in joins
  engines: *engines
  setup: *tables
  checks:
    - {sql: "SELECT count(*) FROM t a JOIN t b ON 10 / (a.v - b.v) > 0 AND a.v <> b.v", rows: [[3]]}
    - {sql: "SELECT count(*) FROM t a JOIN t b ON a.id % 2 = b.id % 2 AND 10 / (a.v - b.v) > 0 AND a.v <> b.v", rows: [[1]]}
    - {sql: "SELECT count(*) FROM t a JOIN t b ON CASE WHEN a.v < b.v THEN 10 / (a.v - 7) < b.id END", rows: [[3]]}
    - {sql: "SELECT count(*) FROM t a, t b WHERE CASE WHEN a.v < b.v THEN 10 / (a.v - 7) < 0 ELSE false END", rows: [[3]]}
    - {sql: "SELECT count(*) FROM t a JOIN t b ON CASE WHEN a.v < b.v THEN 10 / (a.v - 7) < 0 END", rows: [[3]]}
    - {sql: "SELECT count(b.id) FROM t a LEFT JOIN t b ON a.v <> 7 AND 10 / (a.v - 7) < b.id", rows: [[8]]}
    - {sql: "SELECT a.id, b.id FROM t a LEFT JOIN t b ON b.id = 2 / (7 - a.v) AND a.v <> 7", rows: [[1, null], [2, 2], [3, 1], [4, null]], postgres: "SELECT a.id, b.id FROM t a LEFT JOIN t b ON b.id = 2 / nullif(7 - a.v, 0) AND a.v <> 7"}
    - {sql: "SELECT count(*) FROM t a FULL JOIN t b ON b.id = 2 / (7 - a.v) AND a.v <> 7", rows: [[6]], postgres: "SELECT count(*) FROM t a FULL JOIN t b ON b.id = 2 / nullif(7 - a.v, 0) AND a.v <> 7"}
    - {sql: "SELECT id FROM t a WHERE EXISTS (SELECT 1 FROM t b WHERE 10 / (a.v - b.v) > 0 AND a.v <> b.v)", rows: [[1], [2]]}

- name: in shipped keys
  engines: *engines
  setup: *tables
  other:
    postgres:
      - CREATE TABLE b(id int, w int)
      - INSERT INTO b SELECT n, n % 100 FROM generate_series(1, 300) n
      - ANALYZE b
  checks:
    - sql: SELECT count(*) FROM t JOIN other.b ON t.id = 4 / w WHERE w = 1 OR w > 1 AND b.id > 0 OR w < -1 OR w = -1 AND b.id < 0 OR b.id < -5
      rows: [[12]]

- name: an index on a similar expression does not lift a guard
  engines: [postgres]
  setup:
    - CREATE TABLE t(x int, s text)
    - CREATE INDEX ON t ((x / 100))
    - CREATE INDEX ON t ((s::numeric))
    - INSERT INTO t VALUES (0, '1.5'), (1, '2'), (2, '3')
  checks:
    - {sql: "SELECT x FROM t WHERE x % 2 <> 0 AND x % 3 <> 0 AND 100 / x > 5", rows: [[1]], postgres: "SELECT 1"}
    - {sql: "SELECT x FROM t WHERE strpos(btrim(ltrim(s)), '.') = 0 AND s::int < 3", rows: [[1]], postgres: "SELECT 1"}
