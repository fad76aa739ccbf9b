# Precedence, NULLs, rows, quoted literals and guards in expressions.

- name: simplifying keeps NULL
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, n int, x double precision, s varchar(9))
    - INSERT INTO t VALUES (1,NULL,NULL,NULL),(2,3,2,'abc')
  checks:
    - {sql: "SELECT id, n # n FROM t", rows: [[1, null], [2, 0]]}
    - {sql: "SELECT id, n IN (1, 5) AND n IN (2, 6) FROM t", rows: [[1, null], [2, false]]}
    - {sql: "SELECT id, s ~ '.*' FROM t", rows: [[1, null], [2, true]]}
    - {sql: "SELECT id FROM t WHERE n NOT IN (1, NULL, 5, 7) AND n IN (3, 4, 6, 8)", rows: []}

- name: IS DISTINCT FROM binds tighter than AND and OR
  engines: [postgres]
  setup:
    - CREATE TABLE f(id int, p boolean, q boolean)
    - INSERT INTO f VALUES (1,true,false),(2,false,false),(3,NULL,true)
  checks:
    - {sql: "SELECT id FROM f WHERE p IS DISTINCT FROM true AND q", rows: [[3]]}
    - {sql: "SELECT id FROM f WHERE p IS NOT DISTINCT FROM true OR q", rows: [[1], [3]]}
    - {sql: "SELECT id FROM f WHERE id IS DISTINCT FROM 1 + 1 AND NOT q", rows: [[1]]}
    - {sql: "SELECT id FROM f WHERE p IS NOT DISTINCT FROM id = 1", rows: [[1], [2]]}

- name: IS DISTINCT FROM in a filter and in a join
  engines: [postgres]
  setup: &shop
    - CREATE TABLE shop(id int, cap int)
    - INSERT INTO shop VALUES (1,20),(2,NULL),(3,5),(6,8)
  checks:
    - {sql: "SELECT id FROM shop WHERE cap IS DISTINCT FROM 5 AND id > 1", rows: [[2], [6]]}
    - {sql: "SELECT count(*) FROM shop a JOIN shop b ON a.cap IS NOT DISTINCT FROM b.cap AND a.id IS NOT DISTINCT FROM b.id", rows: [[4]]}

- name: a guard in CASE protects a cast
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, s varchar(9), n int)
    - INSERT INTO t VALUES (1,'12',0),(2,'n/a',5),(3,'7',2)
  checks:
    - {sql: "SELECT id FROM t WHERE CASE WHEN s ~ '^[0-9]+$' THEN CAST(s AS INT) > 9 ELSE false END", rows: [[1]]}
    - {sql: "SELECT id, CASE WHEN n <> 0 THEN 10 / n > 2 ELSE false END FROM t", rows: [[1, false], [2, false], [3, true]]}
    - {sql: "SELECT id FROM (SELECT id, CAST(s AS INT) AS v FROM t WHERE s <> 'n/a') z WHERE v > 9", rows: [[1]]}

- name: rows compare field by field, with NULL unknown
  engines: [postgres]
  setup: *shop
  checks:
    - {sql: "SELECT id FROM shop WHERE (id, cap) IN (SELECT id, cap FROM shop)", rows: [[1], [3], [6]]}
    - {sql: "SELECT id FROM shop WHERE (id, cap) IN ((1, 20), (2, NULL))", rows: [[1]]}
    - {sql: "SELECT id FROM shop WHERE (id, cap) < (2, 9)", rows: [[1]]}
    - {sql: "SELECT a.id FROM shop a JOIN shop b ON (a.id, a.cap) = (b.id, b.cap)", rows: [[1], [3], [6]]}

- name: IS DISTINCT FROM beside a comparison
  engines: [postgres]
  setup: &staff
    - CREATE TABLE staff(id int PRIMARY KEY, team text, pay int, boss int, remote boolean)
    - INSERT INTO staff VALUES (1,'art',10,NULL,true),(2,'art',20,1,false),(3,'ops',20,1,false),(4,'ops',45,3,NULL)
  checks:
    - {sql: "SELECT id FROM staff WHERE remote IS DISTINCT FROM true AND id > 2", rows: [[3], [4]]}
    - {sql: "SELECT id FROM staff WHERE pay IS DISTINCT FROM 20 AND id > 1", rows: [[4]]}

- name: a quoted literal takes the type of its neighbour
  engines: [postgres]
  setup: *staff
  checks:
    - {sql: "SELECT max(CASE WHEN id > 1 THEN pay ELSE '9' END) FROM staff", rows: [[45]]}
