# Subqueries and set operations that plain DataFusion refuses or answers wrongly.

- name: subqueries in a select list, and duplicates in set operations
  setup:
    - CREATE TABLE a(id int, v bigint)
    - INSERT INTO a VALUES (1,30),(2,NULL),(3,6)
    - CREATE TABLE b(id int, w bigint)
    - INSERT INTO b VALUES (1,5),(3,NULL),(3,6),(4,9223372036854775807)
  checks:
    - {sql: "SELECT id, EXISTS (SELECT 1 FROM b WHERE b.id = a.id) FROM a", rows: [[1, true], [2, false], [3, true]]}
    - {sql: "SELECT id, v IN (SELECT w FROM b) FROM a", rows: [[1, null], [2, null], [3, true]]}
    - {sql: "SELECT sum(CASE WHEN id IN (SELECT id FROM b) THEN 1 ELSE 0 END) FROM a", rows: [[2]]}
    - {sql: "SELECT id FROM a WHERE v NOT IN (SELECT w FROM b WHERE b.id = a.id)", rows: [[1], [2]]}
    - {sql: "SELECT id FROM a WHERE id = 2 OR v NOT IN (SELECT w FROM b)", rows: [[2]]}
    - {sql: "SELECT id, (SELECT w FROM b WHERE b.id = a.id) FROM a WHERE id < 3", rows: [[1, 5], [2, null]]}
    - {sql: "SELECT id, (SELECT w FROM b WHERE b.id = a.id) FROM a", error: row}
    - sql: SELECT id, (SELECT w FROM b WHERE b.id = a.id ORDER BY w LIMIT 1) FROM a
      rows: [[1, 5], [2, null], [3, 6]]
    - sql: SELECT id, (SELECT b.id FROM b WHERE b.id = a.id ORDER BY w DESC LIMIT 1) FROM a
      rows: [[1, 1], [2, null], [3, 3]]
    - sql: SELECT id FROM a WHERE (v < coalesce(v, id) OR v > 10) IN (SELECT id >= 4 FROM b WHERE id > 3)
      rows: [[1]]
    - sql: SELECT a.id, b.id FROM a LEFT JOIN b ON a.id = b.id AND a.v > b.w
      rows: [[1, 1], [2, null], [3, null]]
    - {sql: "SELECT id FROM b EXCEPT ALL SELECT id FROM a", rows: [[3], [4]]}
    - {sql: "SELECT id FROM b INTERSECT ALL SELECT id FROM a", rows: [[1], [3]]}
    - {sql: "SELECT 9223372036854775807 + 1", error: overflow}
