# Types that travel as text keep their meaning, and sources still do what they can.

- name: what PostgreSQL is sent
  engines: [postgres]
  setup:
    - CREATE EXTENSION citext
    - CREATE TYPE size AS ENUM ('small','medium','large')
    - CREATE TABLE t(id int, u uuid UNIQUE, e size, c citext, ip inet)
    - >-
      INSERT INTO t VALUES (1,'a0000000-0000-4000-8000-00000000000b','small','Kim','10.0.0.1'),
      (2,'0f000000-0000-4000-8000-000000000001','large',U&'\212AIM','9.0.0.1/8'),(3,NULL,'large','Éa',NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE u = '{A0000000-0000-4000-8000-00000000000B}'", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE u IN ('A000000000004000800000000000000B', NULL)", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE u = ANY ('{A000000000004000800000000000000B}')", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT a.id FROM t a JOIN t b ON a.u = b.u", rows: [[1], [2]], pushed: [JOIN]}
    - {sql: "SELECT id FROM t ORDER BY u LIMIT 1", rows: [[2]], pushed: [LIMIT]}
    - {sql: "SELECT e, count(*) FROM t GROUP BY e ORDER BY e", rows: [[small, 1], [large, 2]], pushed: [GROUP BY]}
    - {sql: "SELECT id FROM t WHERE e = 'small'", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE 'medium' > e", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE e BETWEEN 'medium' AND 'large'", rows: [[2], [3]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE c = 'kIm'", rows: [[1], [2]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE c NOT IN ('éA', '1')", rows: [[1], [2]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE ip = '10.0.0.1/32'", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT ip, ip::text FROM t WHERE id = 1", rows: [["10.0.0.1", "10.0.0.1/32"]]}

- name: the functions of enums
  engines: [postgres]
  setup:
    - CREATE TYPE size AS ENUM ('small','large')
    - ALTER TYPE size ADD VALUE 'medium' BEFORE 'large'
    - CREATE TABLE t(id int, e size)
    - INSERT INTO t VALUES (1,'small'),(2,'large'),(3,NULL)
  postgres:
    - CREATE TYPE size AS ENUM ('small','medium','large')
    - CREATE TABLE t(id int, e size)
    - INSERT INTO t VALUES (1,'small'),(2,'large'),(3,NULL)
  checks:
    - {sql: "SELECT DISTINCT enum_first(e), enum_last(e), enum_range(e)::text FROM t", rows: [[small, large, "{small,medium,large}"]]}
    - {sql: "SELECT enum_range(e, 'medium')::text, enum_range('medium', e)::text FROM t ORDER BY id", rows: [["{small,medium}", "{}"], ["{}", "{medium,large}"], ["{small,medium}", "{medium,large}"]]}
    - {sql: "SELECT s, count(e) FROM unnest(enum_range((SELECT e FROM t LIMIT 1))) s LEFT JOIN t ON e = s GROUP BY s ORDER BY s", rows: [[small, 1], [medium, 0], [large, 1]]}
    - {sql: "SELECT array_position(enum_range(e), e) FROM t ORDER BY id", rows: [[1], [3], [null]]}

- name: an enum of MySQL's
  engines: [mysql]
  setup:
    - CREATE TABLE t(id int, e enum('z', 'it''s', '1', 'a,b'))
    - INSERT INTO t VALUES (1,'a,b'),(2,'z'),(3,'it''s'),(4,'1'),(5,NULL)
  postgres:
    - CREATE TYPE letter AS ENUM ('z', 'it''s', '1', 'a,b')
    - CREATE TABLE t(id int, e letter)
    - INSERT INTO t VALUES (1,'a,b'),(2,'z'),(3,'it''s'),(4,'1'),(5,NULL)
  checks:
    - {sql: "SELECT id FROM t ORDER BY e", rows: [[2], [3], [4], [1], [5]]}
    - {sql: "SELECT id FROM t WHERE e > 'it''s'", rows: [[1], [4]]}
    - {sql: "SELECT id FROM t WHERE e = '1'", rows: [[4]], pushed: [WHERE]}
    - {sql: "SELECT min(e), max(e) FROM t", rows: [[z, "a,b"]]}

- name: text of any source can be cast
  setup:
    - CREATE TABLE t(id int, ip text, u text, n int)
    - INSERT INTO t VALUES (1,'10.0.0.9','A000000000004000800000000000000B',5),(2,'9.0.0.1',NULL,NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE ip::inet << '10.0.0.0/8'", rows: [[1]]}
    - {sql: "SELECT id FROM t ORDER BY ip::inet", rows: [[2], [1]]}
    - {sql: "SELECT u::uuid FROM t WHERE id = 1", rows: [[a0000000-0000-4000-8000-00000000000b]]}
    - {sql: "SELECT id FROM t WHERE int4range(id, n) @> 7", rows: [[2]]}
    - {sql: "SELECT ip::uuid FROM t", error: uuid}
