# Names, and tables that are not plain.

- name: awkward and long names
  engines: [postgres, sqlite]
  setup: ['CREATE TABLE "Mix"("Qty" int, "a.b" int, "x""y" int)', 'INSERT INTO "Mix" VALUES (1,2,3)']
  checks:
    - {sql: 'SELECT "Qty" + "a.b" + "x""y" FROM "Mix" WHERE "x""y" = 3', rows: [[6]]}
    - sql: >-
        SELECT * FROM (SELECT "Qty" AS wwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwww1,
        "a.b" AS wwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwww2 FROM "Mix" LIMIT 9) z
        WHERE wwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwwww2 = 2
      rows: [[1, 2]]
      unverified: PostgreSQL cuts names to 63 bytes

- name: partitioned tables and views have no single page range
  engines: [postgres]
  setup:
    - CREATE TABLE p(k int) PARTITION BY RANGE(k)
    - CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (200000)
    - CREATE TABLE p2 PARTITION OF p DEFAULT
    - INSERT INTO p SELECT generate_series(1, 500000)
    - ANALYZE p
    - CREATE VIEW pv AS SELECT k FROM p
  checks:
    - {sql: "SELECT count(*), count(DISTINCT k) FROM p", rows: [[500000, 500000]]}
    - {sql: "SELECT count(*), count(DISTINCT k) FROM pv", rows: [[500000, 500000]]}

- name: names that are keywords, or that look like our aliases
  engines: [postgres, sqlite]
  setup:
    - CREATE TABLE "order"("select" int, c0 int, c1 int, t0 int, "größe" int, "a b" int, "?" int, rowid int)
    - INSERT INTO "order" VALUES (1,9,1,4,5,6,7,50),(2,8,2,4,5,6,7,50)
  checks:
    - {sql: 'SELECT "select" + t0 + "größe" + "a b" + "?" FROM "order" WHERE "?" = 7 AND c0 = 9', rows: [[23]]}
    - {sql: 'SELECT c1 AS c0, c0 AS c1 FROM "order" ORDER BY c1 LIMIT 1', rows: [[2, 8]]}
    - {sql: 'SELECT c1 FROM "order" ORDER BY c0 LIMIT 1', rows: [[2]]}
    - {sql: 'SELECT rowid, count(*) FROM "order" GROUP BY rowid', rows: [[50, 2]]}
    - {sql: 'SELECT t0.c0, t1.c0 FROM "order" t1 JOIN "order" t0 ON t0.c0 < t1.c0', rows: [[8, 9]]}

- name: names that differ only in letter case
  engines: [postgres]
  setup: ['CREATE TABLE t("a" int, "A" int)', "INSERT INTO t VALUES (1,2)"]
  checks:
    - {sql: 'SELECT "a", "A" FROM t WHERE "A" = 2', rows: [[1, 2]]}

- name: a parent's key is not unique across its children
  engines: [postgres]
  setup:
    - CREATE TABLE parent(k int PRIMARY KEY, v int)
    - CREATE TABLE child() INHERITS (parent)
    - INSERT INTO parent VALUES (1,1)
    - INSERT INTO child VALUES (1,2)
    - ANALYZE
  checks:
    - {sql: "SELECT count(*), count(DISTINCT k) FROM parent", rows: [[2, 1]]}
    - {sql: "SELECT DISTINCT k FROM parent", rows: [[1]]}
    - {sql: "SELECT k, sum(v) FROM parent GROUP BY k", rows: [[1, 3]]}

- name: a unique column may hold many NULLs, and a partial index promises nothing
  engines: [postgres, sqlite]
  setup:
    - CREATE TABLE t(u int UNIQUE, p int)
    - CREATE UNIQUE INDEX positive ON t(p) WHERE p > 0
    - INSERT INTO t VALUES (NULL,0),(NULL,0),(1,1)
  checks:
    - {sql: "SELECT DISTINCT u FROM t", rows: [[null], [1]]}
    - {sql: "SELECT DISTINCT p FROM t", rows: [[0], [1]]}
    - {sql: "SELECT count(*) FROM t a WHERE p IN (SELECT p FROM t)", rows: [[3]]}

- name: a primary key may be NULL, and a table may have no rowid
  engines: [sqlite]
  setup:
    - CREATE TABLE t(k text PRIMARY KEY)
    - INSERT INTO t VALUES (NULL),(NULL),('a')
    - CREATE TABLE w(k text PRIMARY KEY) WITHOUT ROWID
    - INSERT INTO w VALUES ('a'),('b')
  postgres: ["CREATE TABLE t(k text)", "INSERT INTO t VALUES (NULL),(NULL),('a')", "CREATE TABLE w(k text)", "INSERT INTO w VALUES ('a'),('b')"]
  checks:
    - {sql: "SELECT count(*), count(k) FROM t WHERE k IS NULL", rows: [[2, 0]]}
    - {sql: "SELECT DISTINCT k FROM t", rows: [[null], [a]]}
    - {sql: "SELECT count(*) FROM w WHERE k NOT IN (SELECT k FROM t)", rows: [[0]]}

- name: statistics are no promise
  engines: [postgres, sqlite]
  setup:
    - CREATE TABLE t(n int)
    - INSERT INTO t VALUES (1),(2)
    - ANALYZE
    - INSERT INTO t VALUES (NULL),(900),(-900)
  checks:
    - {sql: "SELECT count(*), count(n), min(n), max(n) FROM t", rows: [[5, 4, -900, 900]]}
    - {sql: "SELECT n FROM t WHERE n > 100 OR n IS NULL", rows: [[900], [null]]}
