# Grouping sets, grouping by a key, and aggregates that must be told apart.

- name: a filter on a random grouping key
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, v int)
    - INSERT INTO t VALUES (1,7),(2,6),(3,5),(4,4),(5,NULL),(6,NULL),(7,3),(8,2)
  checks:
    - {sql: "SELECT count(*) FROM (SELECT random() < 0.5 AS heads FROM t a, t b, t c GROUP BY 1) z WHERE heads", rows: [[1]]}
    - {sql: "WITH r AS (SELECT id, random() AS x FROM t) SELECT count(*) FROM r a JOIN r b ON a.id = b.id AND a.x = b.x", rows: [[8]]}

- name: the empty grouping set, and positions in ROLLUP
  engines: [postgres]
  setup: &sale
    - CREATE TABLE sale(id int, qty int)
    - INSERT INTO sale VALUES (1,4),(1,9),(3,NULL),(7,2)
    - CREATE TABLE p(id int PRIMARY KEY, s varchar(3))
    - INSERT INTO p VALUES (1,'a'),(2,'b')
  checks:
    - {sql: "SELECT count(*) FROM sale GROUP BY ()", rows: [[4]]}
    - {sql: "SELECT id, qty, count(*) FROM sale GROUP BY ROLLUP (1, 2)", rows: [[null, null, 4], [7, 2, 1], [3, null, 1], [1, 9, 1], [1, 4, 1], [3, null, 1], [7, null, 1], [1, null, 2]]}

- name: grouping by a primary key
  engines: [postgres]
  setup: *sale
  checks:
    - {sql: "SELECT p.id, p.s, count(*) FROM p JOIN sale ON sale.id = p.id GROUP BY p.id", rows: [[1, "a", 2]], files_lack: "a primary key"}

- name: aggregates that differ only by a cast or by parentheses
  engines: [postgres]
  setup:
    - CREATE TABLE shop(id int, cap int)
    - INSERT INTO shop VALUES (1,20),(2,NULL),(3,5),(6,8)
  checks:
    - {sql: "SELECT sum(CAST(cap / 3.0 AS INT)), sum(cap / 3.0) FROM shop", rows: [[12, 11.0000000000000001]]}
    - {sql: "SELECT max(CAST(cap AS TEXT)), max(cap) FROM shop", rows: [["8", 20]]}
    - {sql: "SELECT min(s), max(s) FROM (SELECT cap::text s FROM shop UNION ALL SELECT id::text FROM shop) z", rows: [["1", "8"]]}
    - {sql: "SELECT max(cap), max(id + 1), min(cap) FILTER (WHERE id > 3) FROM shop", rows: [[20, 7, 8]]}
    - {sql: "SELECT sum(id - (cap - 1)) AS p, sum(id - cap - 1) AS q FROM shop", rows: [[-20, -26]]}
    - {sql: "SELECT count(CAST(id / 2.0 AS INT)), count(DISTINCT CAST(cap AS BOOLEAN)), count(DISTINCT cap) FROM shop", rows: [[4, 1, 3]]}

- name: a column beside its own cast
  engines: [postgres]
  setup: *sale
  checks:
    - {sql: "SELECT CAST(id / 4.0 AS INT) AS k, id / 4.0 AS r FROM sale GROUP BY 1, 2", rows: [[1, 0.75], [2, 1.75], [0, 0.25]]}

- name: overflow in every kind of sum
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, w bigint, s text)
    - INSERT INTO t VALUES (1, 9223372036854775807, '9223372036854775807'), (2, 1, '1')
  checks:
    - {sql: "SELECT sum(w) OVER () > 0 FROM t", rows: [[true], [true]], error: "range"}
    - {sql: "SELECT min(x) > 0 FROM (SELECT sum(w) x FROM t GROUP BY ROLLUP(id)) q", rows: [[true]], error: "range"}

- name: HAVING reads the keys, and what depends on them
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int PRIMARY KEY, v int, b boolean)
    - INSERT INTO t VALUES (1,10,true),(2,NULL,true),(3,5,false)
  checks:
    - {sql: "SELECT id, coalesce(v, 0) AS v FROM t GROUP BY id HAVING v IS NULL", rows: [[2, 0]], files_lack: "a primary key"}
    - {sql: "SELECT count(*) FROM t GROUP BY (v > 0 AND b) HAVING (v > 0 AND b)", rows: [[1]]}
