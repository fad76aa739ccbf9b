# Joins between two engines, where keys are shipped and aggregates are split.

- name: NULL keys, duplicate keys and empty sides
  setup:
    - CREATE TABLE a(id int, v int)
    - INSERT INTO a VALUES (1,10),(2,NULL),(3,10),(4,40),(NULL,10)
    - CREATE TABLE e(id int)
  other:
    postgres:
      - CREATE TABLE b(id int, w int)
      - INSERT INTO b VALUES (1,10),(1,20),(3,NULL),(NULL,50),(9,90)
      - CREATE INDEX ON b(id)
  checks:
    - {sql: "SELECT a.id, w FROM a JOIN other.b ON a.id = b.id", rows: [[1, 10], [1, 20], [3, null]], kept: [JOIN]}
    - {sql: "SELECT a.id, w FROM a JOIN other.b ON a.id = b.id AND v = w", rows: [[1, 10]]}
    - {sql: "SELECT a.id, w FROM a JOIN other.b ON a.id + 5 = b.id", rows: [[4, 90]]}
    - {sql: "SELECT count(*), count(b.id) FROM a LEFT JOIN other.b ON a.id = b.id", rows: [[6, 3]]}
    - {sql: "SELECT count(*), count(a.id) FROM a RIGHT JOIN other.b ON a.id = b.id", rows: [[5, 3]]}
    - {sql: "SELECT count(*) FROM a FULL JOIN other.b ON a.id = b.id", rows: [[8]]}
    - {sql: "SELECT w FROM a JOIN other.b ON a.id IS NOT DISTINCT FROM b.id", rows: [[10], [20], [null], [50]]}
    - {sql: "SELECT id FROM a WHERE id IN (SELECT id FROM other.b)", rows: [[1], [3]]}
    - {sql: "SELECT id FROM a WHERE id NOT IN (SELECT id FROM other.b)", rows: []}
    - {sql: "SELECT id FROM a WHERE id NOT IN (SELECT id FROM other.b WHERE id > 4)", rows: [[1], [2], [3], [4]]}
    - {sql: "SELECT w FROM other.b WHERE id NOT IN (SELECT id FROM a)", rows: []}
    - {sql: "SELECT count(*) FROM other.b WHERE id NOT IN (SELECT id FROM e)", rows: [[5]]}
    - {sql: "SELECT w FROM other.b WHERE NOT EXISTS (SELECT 1 FROM a WHERE a.id = b.id)", rows: [[50], [90]]}
    - {sql: "SELECT id FROM a INTERSECT SELECT id FROM other.b", rows: [[1], [3], [null]]}
    - {sql: "SELECT id FROM a EXCEPT SELECT id FROM other.b", rows: [[2], [4]]}
    - {sql: "SELECT count(*), sum(w) FROM e JOIN other.b ON e.id = b.id", rows: [[0, null]]}
    - {sql: "SELECT count(*) FROM e RIGHT JOIN other.b ON e.id = b.id", rows: [[5]]}
    - {sql: "SELECT v, count(*), count(w), sum(w), avg(w), sum(v) FROM a JOIN other.b ON a.id = b.id GROUP BY v", rows: [[10, 3, 2, 30, 15, 30]]}
    - {sql: "SELECT v, count(*), count(w) FROM a LEFT JOIN other.b ON a.id = b.id GROUP BY v", rows: [[10, 4, 2], [40, 1, 0], [null, 1, 0]]}
    - {sql: "SELECT sum(b.id), count(DISTINCT b.id) FROM a JOIN other.b ON v = w", rows: [[3, 1]]}
    - {sql: "SELECT id, (SELECT count(*) FROM other.b WHERE b.id = a.id) FROM a", rows: [[1, 2], [2, 0], [3, 1], [4, 0], [null, 0]]}
    - {sql: "SELECT a.id FROM a JOIN (SELECT id FROM other.b ORDER BY w DESC NULLS LAST LIMIT 2) z ON a.id = z.id", rows: []}
    - {sql: "SELECT n FROM a JOIN (SELECT id, count(*) OVER () AS n FROM other.b) z ON a.id = z.id AND a.id = 3", rows: [[5]]}
    - {sql: "SELECT a.id FROM a JOIN (SELECT w, min(id) AS m FROM other.b GROUP BY w) z ON a.id = m", rows: [[1], [1], [3]]}
    - {sql: "SELECT a.id, w FROM a JOIN other.b ON a.id = b.id WHERE (a.id = 1 AND w = 20) OR (a.id = 3 AND w IS NULL)", rows: [[1, 20], [3, null]]}

- name: numeric keys of different types
  engines: [postgres, mysql, sqlite]
  setup:
    - CREATE TABLE a(id int, big bigint, m decimal(9,3), f double precision)
    - INSERT INTO a VALUES (1,1,1.000,1),(2,4294967298,1.504,1.5),(3,-70000,2.500,0.1)
  other:
    postgres:
      - CREATE TABLE b(s smallint PRIMARY KEY, m numeric(4,2) UNIQUE, r real)
      - INSERT INTO b VALUES (1,1.50,0.1),(2,2.50,1.5),(3,1.00,3)
  checks:
    - {sql: "SELECT id, s FROM a JOIN other.b ON big = s", rows: [[1, 1]]}
    - {sql: "SELECT id, s FROM a JOIN other.b ON a.m = b.m", rows: [[1, 3], [3, 2]]}
    - {sql: "SELECT id, s FROM a JOIN other.b ON a.m = s", rows: [[1, 1]]}
    - {sql: "SELECT id, s FROM a JOIN other.b ON f = s", rows: [[1, 1]]}
    - {sql: "SELECT id, s FROM a JOIN other.b ON f = r", rows: [[2, 2]]}
    - {sql: "SELECT id, s FROM a LEFT JOIN other.b ON big = b.m", rows: [[1, 3], [2, null], [3, null]]}

- name: text keys of different types and collations
  engines: [postgres, sqlite]
  setup:
    - CREATE TABLE a(id int, s text)
    - >-
      INSERT INTO a VALUES (1,'oak'),(2,'oak '),(3,'OAK'),(4,'a"b\,{c}'''),(5,'NULL'),(6,''),(7,NULL),
      (8,'a0000000-0000-4000-8000-00000000000b'),(9,'A0000000-0000-4000-8000-00000000000B')
  other:
    postgres:
      - CREATE EXTENSION citext
      - CREATE TYPE tree AS ENUM ('oak')
      - CREATE TABLE b(n int, s text COLLATE "en-x-icu" UNIQUE, c char(5) UNIQUE, ci citext UNIQUE, u uuid UNIQUE, e tree)
      - INSERT INTO b VALUES (1,'a"b\,{c}''','oak','oak','a0000000-0000-4000-8000-00000000000b','oak')
      - INSERT INTO b(n, s) VALUES (2,'NULL'),(3,''),(4,NULL)
  checks:
    - {sql: "SELECT id, n FROM a JOIN other.b ON a.s = b.s", rows: [[4, 1], [5, 2], [6, 3]]}
    - {sql: "SELECT id FROM a JOIN other.b ON a.s = c", rows: [[1]]}
    - {sql: "SELECT id FROM a JOIN other.b ON a.s = ci", rows: [[1]]}
    - {sql: "SELECT id FROM a JOIN other.b ON a.s = u", rows: [[8]], postgres: "SELECT id FROM a JOIN other.b ON a.s = u::text"}
    - {sql: "SELECT id FROM a JOIN other.b ON a.s = e", rows: [[1]], postgres: "SELECT id FROM a JOIN other.b ON a.s = e::text"}
    - {sql: "SELECT count(*) FROM a WHERE NOT EXISTS (SELECT 1 FROM other.b WHERE ci = a.s)", rows: [[8]]}
    - {sql: "SELECT n FROM other.b WHERE ci IN (SELECT s FROM a WHERE id = 3)", rows: []}
    - {sql: "SELECT count(*) FROM other.b JOIN a ON a.s = c WHERE id = 2", rows: [[0]]}

- name: keys sent to a column that ignores case
  engines: [postgres]
  setup: ["CREATE TABLE a(s text)", "INSERT INTO a VALUES ('oak'),('Elm')"]
  other:
    sqlite:
      - CREATE TABLE b(s text COLLATE NOCASE, n int)
      - CREATE INDEX by_name ON b(s)
      - INSERT INTO b VALUES ('oak',1),('OAK',2),('elm',4)
  checks:
    - {sql: "SELECT a.s, sum(n) FROM a JOIN other.b ON a.s = b.s GROUP BY a.s", rows: [[oak, 1]]}
    - {sql: "SELECT a.s, n FROM a LEFT JOIN other.b ON a.s = b.s", rows: [[oak, 1], [Elm, null]]}

- name: keys that are dates and timestamps
  engines: [postgres, sqlite]
  setup:
    - CREATE TABLE a(id int, d date, ts timestamp)
    - INSERT INTO a VALUES (1,'2030-06-01','2030-06-01 00:00:00'),(2,'1969-12-31','2030-06-02 00:00:00.25')
  other:
    postgres:
      - CREATE TABLE b(n int, d date UNIQUE, tz timestamptz UNIQUE)
      - INSERT INTO b VALUES (1,'2030-06-02','2030-06-02 09:00:00.25+09'),(2,'1969-12-31','2030-06-01 00:00:00+00')
  checks:
    - {sql: "SELECT id, n FROM a JOIN other.b ON a.d = b.d", rows: [[2, 2]]}
    - {sql: "SELECT id, n FROM a JOIN other.b ON ts = tz", rows: [[1, 2], [2, 1]]}
    - {sql: "SELECT id, n FROM a JOIN other.b ON a.d = tz", rows: [[1, 2]]}
    - {sql: "SELECT id, n FROM a JOIN other.b ON ts = b.d", rows: []}

- name: many keys
  engines: [postgres]
  setup:
    - CREATE TABLE a AS SELECT n * 3 AS k, n % 7 AS g FROM generate_series(1, 20000) n
    - ANALYZE
  other:
    sqlite:
      - CREATE TABLE b(k integer PRIMARY KEY, g int)
      - WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 30000) INSERT INTO b SELECT n * 2, n % 7 FROM r
  checks:
    - {sql: "SELECT count(*), sum(a.k) FROM a JOIN other.b ON a.k = b.k", rows: [[10000, 300030000]]}
    - {sql: "SELECT count(*) FROM a JOIN other.b ON a.k = b.k AND a.g = b.g", rows: [[1428]]}
