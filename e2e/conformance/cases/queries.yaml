# Order, limits, recursion and functions that give rows.

- name: OFFSET in a subquery keeps its sort
  engines: [postgres]
  setup:
    - CREATE TABLE t(tag varchar(5), pos int)
    - INSERT INTO t VALUES ('late',9),('early',1)
  checks:
    - {sql: "SELECT tag, count(*) FROM (SELECT tag, pos FROM t ORDER BY pos OFFSET 1) z GROUP BY tag ORDER BY tag", rows: [["late", 1]]}

- name: a recursive column keeps its decimal places
  engines: [postgres]
  setup: &shop
    - CREATE TABLE shop(id int, cap int)
    - INSERT INTO shop VALUES (1,20),(2,NULL),(3,5),(6,8)
    - CREATE TABLE sale(id int, qty int)
    - INSERT INTO sale VALUES (1,4),(1,9),(3,NULL),(7,2)
  checks:
    - {sql: "WITH RECURSIVE r(a, f) AS (SELECT 1, 1.0 UNION ALL SELECT a + 1, f * 1.25 FROM r WHERE a < 3) SELECT * FROM r", rows: [[1, 1], [2, 1.25], [3, 1.5625]]}

- name: a column fixed by a filter is not constant after an outer join
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, v int)
    - INSERT INTO t VALUES (1,7),(2,6),(3,5),(4,4),(5,NULL),(6,NULL),(7,3),(8,2)
  checks:
    - {sql: "SELECT a.id, b.id FROM t a LEFT JOIN (SELECT id, 1 AS one FROM t WHERE id = 3) b ON a.id = b.id ORDER BY b.id, a.id", rows: [[3, 3], [1, null], [2, null], [4, null], [5, null], [6, null], [7, null], [8, null]]}

- name: WITH TIES and TABLESAMPLE
  engines: [postgres]
  setup: *shop
  checks:
    - {sql: "SELECT id FROM sale ORDER BY id FETCH FIRST 1 ROW WITH TIES", rows: [[1], [1]]}
    - {sql: "SELECT count(*) FROM shop TABLESAMPLE BERNOULLI (0)", rows: [[0]]}

- name: unnest
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int PRIMARY KEY, a int[])
    - INSERT INTO t VALUES (1,'{5,6,5}'),(2,'{}'),(3,NULL),(4,'{7}')
  checks:
    - {sql: "SELECT id, v FROM t, unnest(a) AS u(v)", rows: [[1, 5], [1, 6], [1, 5], [4, 7]]}
    - {sql: "SELECT id, v FROM t CROSS JOIN LATERAL unnest(a) WITH ORDINALITY u(v, i)", rows: [[1, 5], [1, 6], [1, 5], [4, 7]]}

- name: a set-returning function gives rows
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, a int[])
    - INSERT INTO t VALUES (1,'{4,7,4}'),(2,'{}'),(3,'{5,NULL}')
  checks:
    - {sql: "SELECT count(*) FROM (SELECT generate_series(1, 3)) z", rows: [[3]]}
    - {sql: "SELECT sum(g) FROM generate_series(1, 3) g", rows: [[6]]}

- name: the order of a subquery is kept
  engines: [postgres]
  setup: &staff
    - CREATE TABLE staff(id int PRIMARY KEY, team text, pay int, boss int, remote boolean)
    - INSERT INTO staff VALUES (1,'art',10,NULL,true),(2,'art',20,1,false),(3,'ops',20,1,false),(4,'ops',45,3,NULL)
  checks:
    - {sql: "WITH z AS (SELECT id FROM staff ORDER BY id DESC) SELECT id FROM z LIMIT 1", rows: [[4]]}

- name: a hierarchy over a table with a primary key
  engines: [postgres]
  setup: *staff
  checks:
    - {sql: "WITH RECURSIVE r AS (SELECT id, 0 AS depth FROM staff WHERE boss IS NULL UNION ALL SELECT s.id, depth + 1 FROM staff s JOIN r ON s.boss = r.id) SELECT id, depth FROM r", rows: [[1, 0], [2, 1], [3, 1], [4, 2]]}

- name: distinct on under except all
  engines: [postgres]
  setup:
    - CREATE TABLE t(k int, v int)
    - CREATE TABLE u(v int)
    - INSERT INTO t VALUES (1,5),(2,5)
    - INSERT INTO u VALUES (5)
  checks:
    - {sql: "SELECT DISTINCT ON (k) v FROM t EXCEPT ALL SELECT v FROM u", rows: [[5]]}
