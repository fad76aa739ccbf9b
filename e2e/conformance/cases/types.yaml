# Types that the source and we see differently.

- name: enums, and domains as their base type
  engines: [postgres]
  setup:
    - CREATE TYPE "ShirtSize" AS ENUM ('small','large')
    - CREATE DOMAIN amt AS numeric(7,2)
    - CREATE DOMAIN fee AS amt
    - CREATE TABLE t(e "ShirtSize", v fee)
    - INSERT INTO t VALUES ('small',3.25),('large',1)
  checks:
    - {sql: "SELECT v FROM t WHERE e = 'small'", rows: [[3.25]]}
    - {sql: "SELECT count(*) FROM t WHERE e = 'absent'", rows: [[0]], postgres: "SELECT count(*) FROM t WHERE e::text = 'absent'"}
    - {sql: "SELECT min(e) FROM t", rows: [["small"]]}

- name: empty arrays and NULL elements
  engines: [postgres]
  setup: ["CREATE TABLE t(id int, a int[])", "INSERT INTO t VALUES (1,'{}'),(2,'{5,NULL}'),(3,NULL)"]
  checks:
    - {sql: "SELECT a FROM t ORDER BY id", rows: [[[]], [[5, null]], [null]]}

- name: an enum sorts by its labels, and is text beside other types
  engines: [postgres]
  setup:
    - CREATE TYPE size AS ENUM ('small','medium','large')
    - CREATE TYPE mood AS ENUM ('large','glad')
    - CREATE TABLE t(e size, m mood, s text)
    - INSERT INTO t VALUES ('small','glad','small'),('medium','large','x'),('large','large',NULL)
  checks:
    - {sql: "SELECT e FROM t WHERE e > 'medium'", rows: [["large"]]}
    - {sql: "SELECT e FROM t ORDER BY e LIMIT 1", rows: [["small"]]}
    - {sql: "SELECT e FROM t WHERE e = m OR e = s", rows: [[small], [large]], postgres: "SELECT e FROM t WHERE e::text = m::text OR e::text = s"}
    - {sql: "SELECT e FROM t WHERE e LIKE '%m' AND length(e) = 6", rows: [[medium]], postgres: "SELECT e FROM t WHERE e::text LIKE '%m' AND length(e::text) = 6"}
    - {sql: "SELECT count(*) FROM t WHERE e NOT IN ('absent', 'small')", rows: [[2]], postgres: "SELECT count(*) FROM t WHERE e::text NOT IN ('absent', 'small')"}
    - {sql: "SELECT e FROM t UNION SELECT m FROM t", rows: [[small], [medium], [large], [glad]], postgres: "SELECT e::text FROM t UNION SELECT m::text FROM t"}

- name: a uuid is text beside other text
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, u uuid UNIQUE, s text)
    - INSERT INTO t VALUES (1,'A0000000-0000-4000-8000-00000000000B','A0000000-0000-4000-8000-00000000000B'),(2,'0f000000-0000-4000-8000-000000000001','0f000000-0000-4000-8000-000000000001'),(3,NULL,'x')
  checks:
    - {sql: "SELECT id FROM t WHERE u = 'a0000000-0000-4000-8000-00000000000b'", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE u = 'A0000000-0000-4000-8000-00000000000B'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE u = 'a000000000004000800000000000000b'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE u <> 'not a uuid'", rows: [[1], [2]], postgres: "SELECT id FROM t WHERE u::text <> 'not a uuid'"}
    - {sql: "SELECT id FROM t WHERE u > 'B' OR u LIKE '0f%1'", rows: [[1], [2]], postgres: "SELECT id FROM t WHERE u::text > 'B' OR u::text LIKE '0f%1'"}
    - {sql: "SELECT a.id FROM t a JOIN t b ON a.u = b.s", rows: [[2]], postgres: "SELECT a.id FROM t a JOIN t b ON a.u::text = b.s"}
    - {sql: "SELECT min(u), count(DISTINCT u) FROM t", rows: [[0f000000-0000-4000-8000-000000000001, 2]], postgres: "SELECT min(u::text), count(DISTINCT u) FROM t"}
    - {sql: "SELECT DISTINCT coalesce(u, 'none') FROM t WHERE id = 3", rows: [[none]], postgres: "SELECT DISTINCT coalesce(u::text, 'none') FROM t WHERE id = 3"}

- name: other types are their text
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, j json, b jsonb, ip inet, p point)
    - >-
      INSERT INTO t VALUES (1,'{"a":1}','1.0','9.0.0.1/8','(1,2)'),(2,'{"a": 1}','1.00','10.0.0.1/8','(1,2)'),
      (3,NULL,'null','10.0.0.0/8',NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE j = '{\"a\":1}'", rows: [[1]], postgres: "SELECT id FROM t WHERE j::text = '{\"a\":1}'"}
    - {sql: "SELECT count(DISTINCT j), count(DISTINCT b), count(DISTINCT p) FROM t", rows: [[2, 2, 1]], postgres: "SELECT count(DISTINCT j::text), count(DISTINCT b), count(DISTINCT p::text) FROM t"}
    - {sql: "SELECT id FROM t WHERE b = '1.0' OR b = 'not json'", rows: [[1], [2]], postgres: "SELECT id FROM t WHERE b = '1.0' OR b::text = 'not json'"}
    - {sql: "SELECT id FROM t WHERE ip = '9.0.0.1/8'", rows: [[1]]}
    - {sql: "SELECT max(ip) FROM t", rows: [["10.0.0.1/8"]]}
    - {sql: "SELECT p, count(*) FROM t GROUP BY p", rows: [["(1,2)", 2], [null, 1]], postgres: "SELECT p::text, count(*) FROM t GROUP BY 1"}

- name: a composite whose fields are NULL
  engines: [postgres]
  setup:
    - CREATE TYPE pair AS (a int, b int)
    - CREATE TABLE t(id int, p pair)
    - INSERT INTO t VALUES (1,ROW(NULL,NULL)),(2,ROW(1,NULL)),(3,NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE p IS NULL", rows: [[1], [3]], known_wrong: [[3]]}
    - {sql: "SELECT id FROM t WHERE p IS NOT NULL", rows: [], known_wrong: [[1], [2]]}

- name: bytes and arrays in expressions
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, b bytea, a int[])
    - INSERT INTO t VALUES (1,'\x00ff','[0:1]={5,6}'),(2,'\x5c27','{5,6}'),(3,'','{}')
  checks:
    - {sql: "SELECT id FROM t WHERE b = X'5c27' OR b = X'00ff'", rows: [[1], [2]], postgres: "SELECT id FROM t WHERE b = '\\x5c27' OR b = '\\x00ff'"}
    - {sql: "SELECT encode(max(b), 'hex') FROM t", rows: [["5c27"]], postgres: "SELECT max(encode(b, 'hex')) FROM t"}
    - {sql: "SELECT id FROM t WHERE a[1] = 5", rows: [[2]], known_wrong: [[1], [2]]}
    - {sql: "SELECT count(*) FROM (SELECT DISTINCT a FROM t) z", rows: [[3]], known_wrong: [[2]]}

- name: booleans
  engines: [postgres, sqlite]
  setup: ["CREATE TABLE t(id int, b boolean)", "INSERT INTO t VALUES (1,true),(2,false),(3,NULL)"]
  checks:
    - {sql: "SELECT id FROM t WHERE NOT b", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE b IS NOT TRUE", rows: [[2], [3]]}
    - {sql: "SELECT id FROM t WHERE (NOT b) IS NULL OR b = (id > 1)", rows: [[3]]}
    - {sql: "SELECT min(b), max(b), bool_and(b), bool_or(b), sum(CAST(b AS INT)) FROM t", rows: [[false, true, false, true, 1]], postgres: "SELECT bool_and(b), bool_or(b), bool_and(b), bool_or(b), sum(CAST(b AS INT)) FROM t"}
    - {sql: "SELECT id > 1, count(*) FROM t GROUP BY 1", rows: [[false, 1], [true, 2]]}
    - {sql: "SELECT id FROM t WHERE CAST(b AS VARCHAR) = 'true' AND concat(b, '') = 't'", rows: [[1]]}

- name: affinity converts nothing behind our back
  engines: [sqlite]
  setup:
    - CREATE TABLE t(id integer PRIMARY KEY, s text, n int, r real, d decimal(9,2))
    - INSERT INTO t VALUES (1,'10',10,1,7),(2,'9',9,2,0.1),(3,'09',9,0.5,0.2)
  checks:
    - {sql: "SELECT id FROM t WHERE s < '9'", rows: [[1], [3]]}
    - {sql: "SELECT id FROM t WHERE CAST(n AS VARCHAR) = s", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE CAST(s AS INT) = n", rows: [[1], [2], [3]]}
    - {sql: "SELECT id FROM t WHERE d / 2 = 3.5 AND r / 2 > 0", rows: [[1]]}
    - {sql: "SELECT sum(d) FROM t WHERE id > 1", rows: [[0.3]]}
    - {sql: "SELECT id FROM t WHERE coalesce(nullif(r, 1), n) / 4 = 2.5", rows: [[1]]}

- name: a value of another type than its column is an error that names the column
  engines: [sqlite]
  setup: ["CREATE TABLE t(qty int)", "INSERT INTO t VALUES (1),('many')"]
  postgres: ["CREATE TABLE t(qty text)", "INSERT INTO t VALUES ('1'),('many')"]
  checks:
    - {sql: "SELECT qty FROM t", error: qty, postgres: "SELECT qty::int FROM t"}
