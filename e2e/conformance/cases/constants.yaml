# A column that a filter or a literal makes constant, until an outer join or a ROLLUP adds NULLs.
# And other things that seem to make a sort needless.

- name: after an outer join
  setup: &tables
    - CREATE TABLE t(id int, v int)
    - INSERT INTO t VALUES (1,7),(2,6),(3,5),(4,6)
  checks:
    - {sql: "SELECT a.id, b.v FROM t a LEFT JOIN t b ON a.id = b.id AND b.v = 6 ORDER BY b.v, a.id LIMIT 1", rows: [[2, 6]]}
    - {sql: "SELECT a.id FROM t b RIGHT JOIN t a ON a.id = b.id AND b.v = 6 ORDER BY b.v DESC, a.id", rows: [[1], [3], [2], [4]]}
    - {sql: "SELECT a.id FROM t a LEFT JOIN t b ON a.id > b.id AND b.v = 5 ORDER BY b.v, a.id", rows: [[4], [1], [2], [3]]}
    - {sql: "SELECT a.id FROM t a LEFT JOIN (SELECT id, 1 AS k FROM t WHERE id > 2) b ON a.id = b.id ORDER BY k, a.id", rows: [[3], [4], [1], [2]]}
    - sql: SELECT a.id, b.id FROM (SELECT * FROM t WHERE v = 6) a FULL JOIN (SELECT * FROM t WHERE v = 7) b ON a.id = b.id + 2 ORDER BY a.v, b.v NULLS FIRST, a.id DESC
      rows: [[4, null], [2, null], [null, 1]]
    - {sql: "SELECT b.v, count(*) FROM t a LEFT JOIN t b ON a.id = b.id AND b.v = 6 GROUP BY b.v", rows: [[6, 2], [null, 2]]}
    - {sql: "SELECT DISTINCT b.v FROM t a LEFT JOIN t b ON a.id = b.id AND b.v = 6", rows: [[6], [null]]}
    - sql: SELECT a.id, row_number() OVER (PARTITION BY b.v ORDER BY a.id) FROM t a LEFT JOIN t b ON a.id = b.id AND b.v = 6
      rows: [[1, 1], [2, 1], [3, 2], [4, 2]]
    - sql: SELECT a.id, rank() OVER (ORDER BY b.v) FROM t a LEFT JOIN t b ON a.id = b.id AND b.v = 6
      rows: [[1, 3], [2, 1], [3, 3], [4, 1]]
    - sql: SELECT a.id, c.id FROM t a LEFT JOIN t b ON a.id = b.id AND b.v = 6 JOIN t c ON c.v = b.v
      rows: [[2, 2], [2, 4], [4, 2], [4, 4]]

# PostgreSQL 15 has this fault itself, unless it sorts outside the grouping query.
- name: after grouping sets
  setup: *tables
  checks:
    - {sql: "SELECT v, id FROM t WHERE v = 6 GROUP BY ROLLUP(v, id) ORDER BY v, id DESC", rows: [[6, null], [6, 4], [6, 2], [null, null]], postgres: "SELECT * FROM (SELECT v, id FROM t WHERE v = 6 GROUP BY ROLLUP(v, id)) z ORDER BY v, id DESC"}
    - {sql: "SELECT v, id FROM t WHERE v = 6 GROUP BY CUBE(v, id) ORDER BY v, id", rows: [[6, 2], [6, 4], [6, null], [null, 2], [null, 4], [null, null]], postgres: "SELECT * FROM (SELECT v, id FROM t WHERE v = 6 GROUP BY CUBE(v, id)) z ORDER BY v, id"}
    - sql: SELECT v, w FROM (SELECT v, v AS w FROM t WHERE id > 2) z GROUP BY ROLLUP(v, w) ORDER BY v, w
      rows: [[5, 5], [5, null], [6, 6], [6, null], [null, null]]

- name: a join of sorted inputs
  setup: *tables
  checks:
    - sql: SELECT a.v, b.id FROM (SELECT v FROM t ORDER BY v LIMIT 4) a JOIN (SELECT id, v FROM t ORDER BY id LIMIT 4) b ON a.v = b.v ORDER BY a.v, b.id
      rows: &sorted [[5, 3], [6, 2], [6, 2], [6, 4], [6, 4], [7, 1]]
    - sql: SELECT a.v, b.id FROM (SELECT id, v FROM t ORDER BY id LIMIT 4) b JOIN (SELECT v FROM t ORDER BY v LIMIT 4) a ON a.v = b.v ORDER BY a.v, b.id
      rows: *sorted
    - sql: SELECT a.v, b.id FROM t a JOIN (SELECT id, v FROM t ORDER BY v, id LIMIT 4) b ON a.v = b.v ORDER BY a.v, b.id
      rows: *sorted
