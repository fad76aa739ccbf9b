# A plan means the same once it is written as SQL.

- name: the shape of a plan survives being written as SQL
  engines: [postgres, mysql, sqlite]
  setup:
    - CREATE TABLE a(id int, v int)
    - INSERT INTO a VALUES (1,30),(2,NULL),(3,10)
    - CREATE TABLE b(id int, w int)
    - INSERT INTO b VALUES (1,5),(3,6)
  checks:
    - {sql: "SELECT id FROM a ORDER BY v LIMIT 1", rows: [[3]]}
    - {sql: "SELECT id FROM a ORDER BY v NULLS FIRST LIMIT 2", rows: [[2], [3]]}
    - {sql: "SELECT a.id, b.w FROM a LEFT JOIN b ON a.id = b.id WHERE a.id = 3", rows: [[3, 6]]}
    - {sql: "SELECT a.id, b.w FROM a LEFT JOIN b ON a.id = b.id AND b.w = 5", rows: [[1, 5], [2, null], [3, null]]}
    - {sql: "SELECT id FROM (SELECT id FROM a ORDER BY id LIMIT 2) z WHERE id > 1", rows: [[2]]}
    - {sql: "SELECT count(*) FROM (SELECT id FROM a LIMIT 1) z JOIN b ON 1 = 1", rows: [[2]]}
    - {sql: "SELECT id FROM a ORDER BY id LIMIT 1 OFFSET 2", rows: [[3]]}
    - {sql: "SELECT id FROM b UNION ALL SELECT id FROM (SELECT id FROM a UNION SELECT id FROM b) z", rows: [[1], [1], [2], [3], [3]]}
    - {sql: "SELECT count(*) FROM (SELECT id FROM a UNION ALL SELECT id FROM b) z", rows: [[5]]}
    - {sql: "SELECT count(*) FROM b WHERE id NOT IN (SELECT v FROM a)", rows: [[0]]}
    - {sql: "SELECT count(*) FROM (SELECT v FROM a INTERSECT SELECT v FROM a) z", rows: [[3]]}
    - {sql: "SELECT count(*) FROM a FULL JOIN b ON a.v = b.w", rows: [[5]]}
    - {sql: "SELECT id FROM b WHERE id = (SELECT id FROM a)", error: row}

- name: limits, sorts and constants at every depth
  setup: &tables
    - CREATE TABLE a(id int NOT NULL, v int)
    - INSERT INTO a VALUES (1,10),(2,NULL),(3,10),(4,40)
    - CREATE TABLE b(id int, w int)
    - INSERT INTO b VALUES (1,10),(1,20),(3,NULL),(NULL,50)
    - CREATE TABLE e(id int, w int)
  checks:
    - {sql: "SELECT id FROM a ORDER BY v DESC, id LIMIT 2", rows: [[2], [4]]}
    - {sql: "SELECT id FROM a ORDER BY v DESC NULLS LAST, id DESC LIMIT 2", rows: [[4], [3]]}
    - {sql: "SELECT id FROM a ORDER BY id OFFSET 3", rows: [[4]]}
    - {sql: "SELECT id FROM a LIMIT 0", rows: []}
    - {sql: "SELECT id FROM (SELECT id FROM a ORDER BY id DESC LIMIT 3) z ORDER BY id LIMIT 1 OFFSET 1", rows: [[3]]}
    - {sql: "SELECT sum(id) FROM (SELECT id FROM a ORDER BY id LIMIT 2) z", rows: [[3]]}
    - {sql: "SELECT DISTINCT v FROM (SELECT v FROM a ORDER BY v LIMIT 2) z", rows: [[10]]}
    - {sql: "SELECT count(*) FROM (SELECT DISTINCT v FROM a LIMIT 3) z", rows: [[3]]}
    - {sql: "SELECT k, id FROM (SELECT 2 AS k, id FROM a) z ORDER BY k, id DESC LIMIT 1", rows: [[2, 4]]}
    - {sql: "SELECT k, count(*) FROM (SELECT 7 AS k FROM a) z GROUP BY k", rows: [[7, 4]]}
    - {sql: "SELECT k, count(*) FROM (SELECT 7 AS k FROM e) z GROUP BY k", rows: []}
    - {sql: "SELECT 1 FROM a WHERE v = 10", rows: [[1], [1]]}
    - {sql: "SELECT DISTINCT ON (v) v, id FROM a ORDER BY v, id DESC", rows: [[10, 3], [40, 4], [null, 2]]}
    - {sql: "WITH z AS (SELECT id FROM a WHERE v = 10) SELECT count(*) FROM z p, z q", rows: [[4]]}
    - sql: WITH RECURSIVE r(n) AS (SELECT min(id) FROM a UNION ALL SELECT id FROM a JOIN r ON id = n + 1) SELECT count(*) FROM r
      rows: [[4]]
    - {sql: "SELECT id FROM a JOIN (VALUES (1), (4), (9)) z(n) ON id = n", rows: [[1], [4]]}

- name: set operations
  setup: *tables
  checks:
    - {sql: "SELECT v FROM a UNION SELECT w FROM b", rows: [[10], [20], [40], [50], [null]]}
    - {sql: "SELECT v FROM a INTERSECT SELECT w FROM b", rows: [[10], [null]]}
    - {sql: "SELECT v FROM a EXCEPT SELECT w FROM b", rows: [[40]]}
    - {sql: "SELECT v FROM a EXCEPT SELECT w FROM e", rows: [[10], [40], [null]]}
    - {sql: "SELECT id, v FROM a EXCEPT SELECT id, w FROM b", rows: [[2, null], [3, 10], [4, 40]]}
    - {sql: "(SELECT id FROM a ORDER BY id LIMIT 1) UNION ALL (SELECT w FROM b ORDER BY w LIMIT 1)", rows: [[1], [10]]}
    - {sql: "SELECT v FROM a UNION ALL SELECT w FROM b ORDER BY v DESC NULLS LAST LIMIT 2", rows: [[50], [40]]}
    - {sql: "SELECT NULL FROM a UNION SELECT NULL FROM b UNION SELECT id FROM b", rows: [[null], [1], [3]], postgres: "SELECT CAST(NULL AS INT) FROM a UNION SELECT NULL FROM b UNION SELECT id FROM b"}
    - {sql: "SELECT x / 4 FROM (SELECT v AS x FROM a WHERE id = 1 UNION ALL SELECT 0.5 FROM a WHERE id = 1) z", rows: [[2.5], [0.125]]}
    - {sql: "SELECT v FROM a INTERSECT ALL SELECT w FROM b", rows: [[null], [10]]}
    - {sql: "SELECT v FROM a EXCEPT ALL SELECT w FROM b", rows: [[40], [10]]}
