# What every dialect must push, unless its Source declares that it cannot, and what none may.

- name: each kind of operator
  setup:
    - CREATE TABLE a(id int NOT NULL, v int)
    - INSERT INTO a VALUES (1,10),(2,NULL),(3,10),(4,40)
    - CREATE TABLE b(id int, w int)
    - INSERT INTO b VALUES (1,10),(1,20),(3,NULL),(NULL,50)
    - CREATE TABLE e(id int, w int)
  checks:
    - {sql: "SELECT id FROM a WHERE v = 40", rows: [[4]], pushed: [WHERE]}
    - {sql: "SELECT id FROM a WHERE v IS NULL OR id IN (3, 5, 7, 9)", rows: [[2], [3]], pushed: [WHERE]}
    - {sql: "SELECT v FROM a WHERE v = 10 LIMIT 1", rows: [[10]], pushed: [WHERE, LIMIT]}
    - {sql: "SELECT id FROM a ORDER BY id DESC LIMIT 1", rows: [[4]], pushed: [ORDER BY, LIMIT]}
    - {sql: "SELECT a.id, w FROM a JOIN b ON a.id = b.id", rows: [[1, 10], [1, 20], [3, null]], pushed: [JOIN]}
    - {sql: "SELECT a.id, b.id FROM a LEFT JOIN b ON v = w", rows: [[1, 1], [2, null], [3, 1], [4, null]], pushed: [JOIN]}
    - {sql: "SELECT id FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.id = a.id)", rows: [[1], [3]], pushed: [EXISTS]}
    - {sql: "SELECT id FROM a WHERE NOT EXISTS (SELECT 1 FROM b WHERE b.id = a.id)", rows: [[2], [4]], pushed: [EXISTS]}
    - {sql: "SELECT v, count(*), max(id) FROM a GROUP BY v", rows: [[10, 2, 3], [40, 1, 4], [null, 1, 2]], pushed: [GROUP BY]}
    - {sql: "SELECT v, sum(w) FROM a JOIN b ON a.id = b.id GROUP BY v", rows: [[10, 30]], pushed: [JOIN, GROUP BY]}
    - {sql: "SELECT id FROM a WHERE v = 40 UNION ALL SELECT id FROM b WHERE w = 20", rows: [[4], [1]], pushed: [UNION ALL]}
    - {sql: "SELECT id, rank() OVER (ORDER BY v) FROM a", rows: [[1, 1], [3, 1], [4, 3], [2, 4]], pushed: [OVER]}
    - {sql: "SELECT id FROM a WHERE id > 2 AND levenshtein(CAST(v AS VARCHAR), '40') = 0", rows: [[4]], pushed: [WHERE], postgres: "SELECT id FROM a WHERE id > 2 AND v = 40"}
    - {sql: "SELECT id FROM a WHERE levenshtein(CAST(v AS VARCHAR), '40') = 0 LIMIT 1", rows: [[4]], kept: [WHERE, LIMIT], postgres: "SELECT id FROM a WHERE v = 40 LIMIT 1"}
    - {sql: "SELECT count(*) FROM a WHERE random() < 2", rows: [[4]], kept: [WHERE]}
    - {sql: "SELECT a.id, w FROM a, b WHERE a.id = 1 AND w = 50", rows: [[1, 50]], kept: [JOIN]}

- name: filters on ordinary types
  engines: [postgres, mysql]
  setup:
    - CREATE TABLE t(s varchar(9), d date, m decimal(9,2))
    - INSERT INTO t VALUES ('oak','2030-01-01',1.50),('elm','2031-01-01',2.25)
  checks:
    - {sql: "SELECT m FROM t WHERE s = 'oak'", rows: [[1.5]], pushed: [WHERE]}
    - {sql: "SELECT m FROM t WHERE s LIKE '%lm%'", rows: [[2.25]], pushed: [WHERE]}
    - {sql: "SELECT s FROM t WHERE d < DATE '2030-01-01' + INTERVAL '3 months'", rows: [[oak]], pushed: [WHERE]}
    - {sql: "SELECT s FROM t WHERE m BETWEEN 2 AND 2.5", rows: [[elm]], pushed: [WHERE]}
    - {sql: "SELECT s, sum(m * (1 - m)) FROM t GROUP BY s", rows: [[oak, -0.75], [elm, -2.8125]], pushed: [GROUP BY]}
