# Limits, first rows of groups and early aggregates around joins, and joins that nothing reads.

- name: limits above joins and unions
  engines: [postgres, mysql, sqlite]
  setup: &tables
    - CREATE TABLE u(id int NOT NULL PRIMARY KEY, code int UNIQUE, team int)
    - INSERT INTO u VALUES (1,10,1),(2,NULL,1),(3,NULL,2),(4,40,NULL)
    - CREATE TABLE o(id int NOT NULL PRIMARY KEY, u int, t int, v int)
    - CREATE INDEX o_by_user ON o(u, t)
    - INSERT INTO o VALUES (1,1,1,5),(2,1,2,NULL),(3,2,2,5),(4,NULL,3,7),(5,9,4,1),(6,NULL,4,0),(7,1,2,5)
  checks:
    - {sql: "SELECT o.id FROM o JOIN u ON u.id = o.u ORDER BY t DESC, o.id LIMIT 3", rows: [[2], [3], [7]]}
    - {sql: "SELECT o.id FROM o JOIN u ON u.id = o.u ORDER BY t, u.id DESC, o.id LIMIT 2 OFFSET 1", rows: [[3], [2]]}
    - {sql: "SELECT u.id, o.id FROM u LEFT JOIN o ON u.id = o.u ORDER BY t DESC, u.id, o.id LIMIT 3", rows: [[3, null], [4, null], [1, 2]]}
    - {sql: "SELECT o.id FROM o JOIN u ON u.id = o.u ORDER BY 10 / v, o.id LIMIT 3", rows: [[1], [3], [7]]}
    - {sql: "SELECT t, count(*) FROM o JOIN u ON u.id = o.u GROUP BY t ORDER BY t DESC LIMIT 1", rows: [[2, 3]]}
    - {sql: "SELECT v, 1 AS k FROM o UNION ALL SELECT code, 2 FROM u ORDER BY v DESC, k LIMIT 3 OFFSET 1", rows: [[null, 2], [null, 2], [40, 2]]}

- name: the first rows of each group
  engines: [postgres, mysql, sqlite]
  setup: *tables
  checks:
    - {sql: "SELECT DISTINCT ON (u) u, id FROM o ORDER BY u, t DESC, id", rows: [[1, 2], [2, 3], [9, 5], [null, 6]]}
    - {sql: "SELECT DISTINCT ON (team) team, o.id FROM u LEFT JOIN o ON u.id = o.u ORDER BY team, t DESC, o.id DESC", rows: [[1, 7], [2, null], [null, null]]}
    - {sql: "SELECT id FROM (SELECT o.id, rank() OVER (PARTITION BY team ORDER BY t DESC) AS n FROM u JOIN o ON u.id = o.u) z WHERE n = 1", rows: [[2], [3], [7]]}
    - {sql: "SELECT u.id, z.id FROM u, LATERAL (SELECT id FROM o WHERE o.u = u.id ORDER BY t, id LIMIT 1 OFFSET 1) z", rows: [[1, 2]]}

- name: aggregates above joins
  engines: [postgres, mysql, sqlite]
  setup: *tables
  checks:
    - {sql: "SELECT team, count(*), count(o.id), count(v), count(code), count(DISTINCT t) FROM u LEFT JOIN o ON u.id = o.u GROUP BY team", rows: [[1, 4, 4, 3, 3, 2], [2, 1, 0, 0, 0, 0], [null, 1, 0, 0, 1, 0]]}
    - {sql: "SELECT coalesce(t, 0) > 1, count(*) FROM u LEFT JOIN o ON u.id = o.u GROUP BY 1", rows: [[false, 3], [true, 3]]}
    - {sql: "SELECT sum(v) FILTER (WHERE code > 5), count(*) FILTER (WHERE t = 2), sum(10 / v) FROM u JOIN o ON u.id = o.u", rows: [[10, 3, 6]]}
    - {sql: "SELECT code, sum(v) FROM u JOIN o ON u.id <= o.u AND u.team = o.t GROUP BY code ORDER BY 2 DESC, 1 LIMIT 1", rows: [[10, 5]]}
    - {sql: "SELECT count(*), stddev(v) FROM o JOIN (SELECT max(id) AS m FROM u) z ON o.u = m", rows: [[0, null]]}

- name: joins that nothing reads
  engines: [postgres, mysql, sqlite]
  setup: *tables
  checks:
    - {sql: "SELECT count(*) FROM o LEFT JOIN u ON u.id = o.u", rows: [[7]]}
    - {sql: "SELECT count(*) FROM o LEFT JOIN u ON u.team = o.u", rows: [[10]]}
    - {sql: "SELECT count(*) FROM o LEFT JOIN u ON u.code IS NOT DISTINCT FROM o.u", rows: [[9]]}
    - {sql: "SELECT count(*) FROM o LEFT JOIN u ON u.id / 2 = o.u", rows: [[10]]}
    - {sql: "SELECT count(*) FROM o JOIN u ON u.id = o.u", rows: [[4]]}
