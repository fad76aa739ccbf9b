# Aggregates and window functions.

- name: aggregates of nothing, of NULLs and of duplicates
  setup: &tables
    - CREATE TABLE a(id int NOT NULL, v int)
    - INSERT INTO a VALUES (1,10),(2,NULL),(3,10),(4,40)
    - CREATE TABLE b(id int, w int)
    - INSERT INTO b VALUES (1,10),(1,20),(3,NULL),(NULL,50)
    - CREATE TABLE e(id int, w int)
  checks:
    - {sql: "SELECT count(*), count(w), sum(w), min(w), avg(w) FROM e", rows: [[0, 0, null, null, null]]}
    - {sql: "SELECT id, count(*) FROM e GROUP BY id", rows: []}
    - {sql: "SELECT 1 FROM (SELECT count(*) FROM a) z", rows: [[1]]}
    - {sql: "SELECT count(*) FROM (SELECT max(w) FROM e) z", rows: [[1]]}
    - {sql: "SELECT count(*) FROM e HAVING count(*) > 0", rows: []}
    - {sql: "SELECT id, count(*), count(w), sum(w) FROM b GROUP BY id", rows: [[1, 2, 2, 30], [3, 1, 0, null], [null, 1, 1, 50]]}
    - {sql: "SELECT count(DISTINCT v), sum(DISTINCT v), avg(DISTINCT v), count(v) FROM a", rows: [[2, 50, 25, 3]]}
    - {sql: "SELECT count(*) FILTER (WHERE v > 10), sum(v) FILTER (WHERE id > 9) FROM a", rows: [[1, null]]}
    - {sql: "SELECT sum(id) / count(*) FROM a", rows: [[2]]}
    - {sql: "SELECT max(n) FROM (SELECT count(*) AS n FROM a GROUP BY v) z", rows: [[2]]}
    - {sql: "SELECT id % 2 + 1, sum(v) FROM a GROUP BY id % 2 HAVING min(id) = 2", rows: [[1, 40]]}
    - {sql: "SELECT v, grouping(v), count(*) FROM a GROUP BY ROLLUP (v)", rows: [[10, 0, 2], [40, 0, 1], [null, 0, 1], [null, 1, 4]]}
    - {sql: "SELECT array_agg(v ORDER BY id DESC) FROM a", rows: [[[40, 10, null, 10]]]}
    - {sql: "SELECT first_value(v ORDER BY id DESC), stddev(v) FROM a WHERE id = 1", rows: [[10, null]], postgres: "SELECT (array_agg(v ORDER BY id DESC))[1], stddev(v) FROM a WHERE id = 1"}
    - {sql: "SELECT id, count(*) FROM e GROUP BY ROLLUP (id)", rows: [[null, 0]]}

- name: window frames
  setup: *tables
  checks:
    - {sql: "SELECT id, sum(id) OVER (ORDER BY v) FROM a", rows: [[1, 4], [3, 4], [4, 8], [2, 10]]}
    - {sql: "SELECT id, rank() OVER (ORDER BY v DESC), dense_rank() OVER (ORDER BY v NULLS FIRST) FROM a", rows: [[1, 3, 2], [2, 1, 1], [3, 3, 2], [4, 2, 3]]}
    - {sql: "SELECT id, sum(v) OVER (ORDER BY id ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING) FROM a", rows: [[1, 10], [2, 50], [3, 40], [4, null]]}
    - {sql: "SELECT id, count(*) OVER (ORDER BY v RANGE BETWEEN 30 PRECEDING AND CURRENT ROW) FROM a", rows: [[1, 2], [3, 2], [4, 3], [2, 1]]}
    - {sql: "SELECT id, count(*) OVER (ORDER BY v GROUPS BETWEEN 1 PRECEDING AND CURRENT ROW) FROM a", rows: [[1, 2], [3, 2], [4, 3], [2, 2]]}
    - {sql: "SELECT id, lag(v, 1, -1) OVER (ORDER BY id), lead(v, 2) OVER (ORDER BY id) FROM a", rows: [[1, -1, 10], [2, 10, 40], [3, null, null], [4, 10, null]]}
    - {sql: "SELECT id, lag(v) IGNORE NULLS OVER (ORDER BY id) FROM a WHERE id < 4", rows: [[1, null], [2, 10], [3, 10]], postgres: "SELECT id, (SELECT v FROM a p WHERE p.id < a.id AND v IS NOT NULL ORDER BY id DESC LIMIT 1) FROM a WHERE id < 4"}
    - {sql: "SELECT id, last_value(v) OVER (ORDER BY id), nth_value(id, 2) OVER (ORDER BY id) FROM a WHERE id < 3", rows: [[1, 10, null], [2, null, 2]]}
    - {sql: "SELECT n FROM (SELECT id, count(*) OVER () AS n FROM a) z WHERE id = 1", rows: [[4]]}
    - {sql: "SELECT count(*) OVER () FROM (SELECT id FROM a LIMIT 2) z", rows: [[2], [2]]}
    - {sql: "SELECT id, count(*) OVER () FROM a ORDER BY id LIMIT 1", rows: [[1, 4]]}
    - {sql: "SELECT id FROM (SELECT id, row_number() OVER (PARTITION BY v ORDER BY id DESC) AS r FROM a) z WHERE r = 1", rows: [[2], [3], [4]]}
    - {sql: "SELECT v, sum(count(*)) OVER (ORDER BY v) FROM a GROUP BY v", rows: [[10, 2], [40, 3], [null, 4]]}
    - {sql: "SELECT id, ntile(3) OVER (ORDER BY id), percent_rank() OVER (ORDER BY v), cume_dist() OVER (ORDER BY v), avg(v) OVER (ORDER BY id) FROM a", rows: [[1, 1, 0.0, 0.5, 10], [2, 1, 1.0, 1.0, 10], [3, 2, 0.0, 0.5, 10], [4, 3, 0.6666666666666666, 0.75, 20]]}
