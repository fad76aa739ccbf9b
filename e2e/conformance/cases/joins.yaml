# Joins and subqueries within one engine, where NULLs and empty inputs decide the answer.

- name: outer joins
  setup: &tables
    - CREATE TABLE a(id int NOT NULL, v int)
    - INSERT INTO a VALUES (1,10),(2,NULL),(3,10),(4,40)
    - CREATE TABLE b(id int, w int)
    - INSERT INTO b VALUES (1,10),(1,20),(3,NULL),(NULL,50)
    - CREATE TABLE e(id int, w int)
  checks:
    - {sql: "SELECT a.id, k FROM a LEFT JOIN (SELECT id, 7 AS k FROM b WHERE w = 10) z ON a.id = z.id", rows: [[1, 7], [2, null], [3, null], [4, null]]}
    - {sql: "SELECT a.id, k FROM a LEFT JOIN (SELECT id, coalesce(w, 0) AS k FROM b) z ON a.id = z.id WHERE a.id > 2", rows: [[3, 0], [4, null]]}
    - {sql: "SELECT a.id, k FROM a LEFT JOIN (SELECT id, w IS NULL AS k FROM b) z ON a.id = z.id WHERE a.id > 2", rows: [[3, true], [4, null]]}
    - {sql: "SELECT a.id FROM a LEFT JOIN b ON a.id = b.id WHERE b.id IS NULL", rows: [[2], [4]]}
    - {sql: "SELECT a.id FROM a LEFT JOIN b ON a.id = b.id WHERE coalesce(w, 0) = 0", rows: [[2], [3], [4]]}
    - {sql: "SELECT a.id, w FROM a LEFT JOIN b ON a.id = b.id AND a.id = 3", rows: [[1, null], [2, null], [3, null], [4, null]]}
    - {sql: "SELECT a.id, w FROM (SELECT * FROM a WHERE v = 10) a RIGHT JOIN b ON a.v = b.w", rows: [[1, 10], [3, 10], [null, 20], [null, null], [null, 50]]}
    - {sql: "SELECT a.id, w FROM (SELECT * FROM a WHERE id > 2) a FULL JOIN (SELECT * FROM b WHERE w > 10) b ON a.id = b.id", rows: [[3, null], [4, null], [null, 20], [null, 50]]}
    - {sql: "SELECT count(*), count(a.id), count(w) FROM a FULL JOIN b ON a.v > b.w", rows: [[7, 5, 3]], postgres: "SELECT count(*), count(id), count(w) FROM (SELECT a.id, w FROM a LEFT JOIN b ON v > w UNION ALL SELECT NULL, w FROM b WHERE NOT EXISTS (SELECT FROM a WHERE v > w)) z"}
    - {sql: "SELECT count(*) FROM a FULL JOIN b ON a.id = b.id OR a.v = b.w", rows: [[7]], postgres: "SELECT count(*) FROM (SELECT FROM a LEFT JOIN b ON a.id = b.id OR v = w UNION ALL SELECT FROM b WHERE NOT EXISTS (SELECT FROM a WHERE a.id = b.id OR v = w)) z"}
    - {sql: "SELECT id FROM a FULL JOIN b USING (id)", rows: [[1], [1], [2], [3], [null], [4]]}
    - {sql: "SELECT count(*), count(e.id) FROM a LEFT JOIN e ON true", rows: [[4, 0]]}
    - {sql: "SELECT count(*) FROM b LEFT JOIN a ON a.id = b.id WHERE a.id IS NULL", rows: [[1]]}
    - {sql: "SELECT count(*) FROM a LEFT JOIN (b JOIN e ON b.id = e.id) ON a.id = b.id", rows: [[4]]}
    - {sql: "SELECT count(*) FROM a LEFT JOIN b ON a.id = b.id JOIN a c ON c.v = coalesce(b.w, 40)", rows: [[5]]}
    - {sql: "SELECT a.id, n FROM a LEFT JOIN (SELECT id, count(*) AS n FROM b GROUP BY id) z ON a.id = z.id", rows: [[1, 2], [2, null], [3, 1], [4, null]]}
    - {sql: "SELECT count(*) FROM a JOIN b ON a.v IS NOT DISTINCT FROM b.w", rows: [[3]]}

- name: IN, NOT IN and EXISTS
  setup: *tables
  checks:
    - {sql: "SELECT id FROM a WHERE id IN (SELECT id FROM b)", rows: [[1], [3]]}
    - {sql: "SELECT id FROM a WHERE id NOT IN (SELECT id FROM b)", rows: []}
    - {sql: "SELECT id FROM a WHERE v NOT IN (SELECT w FROM b WHERE w > 0)", rows: [[4]]}
    - {sql: "SELECT id FROM a WHERE v NOT IN (SELECT w FROM e)", rows: [[1], [2], [3], [4]]}
    - {sql: "SELECT id FROM a WHERE v NOT IN (10, NULL)", rows: []}
    - {sql: "SELECT id FROM a WHERE (v IN (10, NULL)) IS NULL", rows: [[2], [4]]}
    - {sql: "SELECT id FROM a WHERE NOT EXISTS (SELECT 1 FROM b WHERE w = v)", rows: [[2], [4]]}
    - {sql: "SELECT id FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.id = a.id AND w <> v)", rows: [[1]]}
    - {sql: "SELECT id FROM a WHERE NOT EXISTS (SELECT 1 FROM b WHERE b.id = a.id AND a.id > 1)", rows: [[1], [2], [4]]}
    - {sql: "SELECT id FROM a WHERE id = 4 OR EXISTS (SELECT 1 FROM b WHERE b.id = a.id)", rows: [[1], [3], [4]]}
    - {sql: "SELECT count(*) FROM a WHERE EXISTS (SELECT 1 FROM e)", rows: [[0]]}
    - {sql: "SELECT id FROM a WHERE id IN (SELECT id FROM a ORDER BY id DESC LIMIT 1)", rows: [[4]]}
    - {sql: "SELECT a.id FROM a LEFT JOIN b ON a.id = b.id WHERE NOT EXISTS (SELECT 1 FROM a c WHERE c.v = b.w)", rows: [[1], [2], [3], [4]]}
    - {sql: "SELECT id FROM a WHERE id = 2 OR v NOT IN (SELECT w FROM b)", rows: [[2]]}

- name: scalar subqueries
  setup: *tables
  checks:
    - {sql: "SELECT id, (SELECT count(*) FROM b WHERE b.id = a.id) FROM a", rows: [[1, 2], [2, 0], [3, 1], [4, 0]]}
    - {sql: "SELECT id FROM a WHERE (SELECT count(w) FROM b WHERE b.id = a.id) = 0", rows: [[2], [3], [4]]}
    - {sql: "SELECT id FROM a WHERE v < (SELECT avg(w) FROM b WHERE b.id = a.id)", rows: [[1]]}
    - {sql: "SELECT id FROM a WHERE v = (SELECT max(v) FROM a)", rows: [[4]]}
    - {sql: "SELECT id, (SELECT w FROM e) FROM a WHERE id = 1", rows: [[1, null]]}
    - {sql: "SELECT (SELECT w FROM b WHERE id = 1) FROM a", error: row}

- name: NULL decimals are not distinct
  setup:
    - CREATE TABLE t(id int, m decimal(9,2))
    - INSERT INTO t VALUES (1,NULL),(2,1.5)
    - CREATE TABLE u(m decimal(9,2), id int)
    - INSERT INTO u VALUES (NULL,3),(2.5,4)
  engines: [postgres, mysql]
  checks:
    - {sql: "SELECT t.id, u.id FROM t LEFT JOIN u ON t.m IS NOT DISTINCT FROM u.m", rows: [[1, 3], [2, null]]}
