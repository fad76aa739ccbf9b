# MySQL's types that PostgreSQL lacks.

- name: bit(1) and tinyint(1) serve as conditions
  engines: [mysql]
  setup:
    - CREATE TABLE t(id int, b bit(1), w bit(12), ok boolean)
    - INSERT INTO t VALUES (1,1,2049,1),(2,0,0,0),(3,NULL,NULL,NULL)
  postgres:
    - CREATE TABLE t(id int, b boolean, w bigint, ok boolean)
    - INSERT INTO t VALUES (1,true,2049,true),(2,false,0,false),(3,NULL,NULL,NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE ok", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE ok = true", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE b AND b = true AND ok <> false", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE NOT b AND NOT ok", rows: [[2]], pushed: [WHERE]}
    - {sql: "SELECT id, ok IS TRUE, b IS NOT FALSE, ok OR id = 3, CASE WHEN b THEN 1 END FROM t", rows: [[1, true, true, true, 1], [2, false, false, false, null], [3, false, true, true, null]]}
    - {sql: "SELECT id FROM t WHERE ok IN (false) OR coalesce(b, true) AND ok IS DISTINCT FROM true", rows: [[2], [3]]}
    - {sql: "SELECT id FROM t WHERE ok = (id < 2)", rows: [[1], [2]]}
    - {sql: "SELECT bool_and(ok), bool_or(b), every(b), count(*) FILTER (WHERE ok) FROM t", rows: [[false, true, false, 1]]}
    - {sql: "SELECT id, bool_and(ok) OVER (ORDER BY id) FROM t", rows: [[1, true], [2, false], [3, false]]}
    - {sql: "SELECT count(*) FROM t GROUP BY ok HAVING ok", rows: [[1]]}
    - {sql: "WITH s AS (SELECT id, coalesce(ok, b) AS flag FROM t) SELECT x.id, y.id FROM s x JOIN s y ON x.flag AND NOT y.flag", rows: [[1, 2]]}
    - {sql: "SELECT id FROM t WHERE ok IN (SELECT id > 5 FROM t)", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE w", error: must be boolean, unverified: "PostgreSQL refuses it too, but not for its data"}

- name: a time compares with a time of day
  engines: [mysql]
  setup:
    - CREATE TABLE t(id int, tm time(6), d date, at datetime)
    - INSERT INTO t VALUES (1,'08:00:00','2031-05-06','2031-05-06 08:00:00'),(2,'15:00:00.5','2031-05-06','2031-05-06 16:00:00'),(3,NULL,NULL,NULL)
  postgres:
    - CREATE TABLE t(id int, tm time, d date, at timestamp)
    - INSERT INTO t VALUES (1,'08:00:00','2031-05-06','2031-05-06 08:00:00'),(2,'15:00:00.5','2031-05-06','2031-05-06 16:00:00'),(3,NULL,NULL,NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE tm > TIME '12:00:00'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE tm > '12:00:00'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE tm BETWEEN TIME '07:00' AND '09:00' AND tm IN (TIME '08:00', TIME '09:00')", rows: [[1]]}
    - {sql: "SELECT a.id FROM t a JOIN t b ON a.tm = b.at::time", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE tm IN (SELECT at::time FROM t) AND d + tm = at", rows: [[1]]}
    - {sql: "SELECT tm::time::text, extract(hour FROM tm) FROM t WHERE tm > INTERVAL '9 hours'", rows: [["15:00:00.5", 15]]}

- name: an unsigned key compares with any integer
  engines: [mysql]
  setup:
    - CREATE TABLE t(k bigint unsigned PRIMARY KEY, i int unsigned)
    - INSERT INTO t VALUES (0,0),(7,7),(9223372036854775808,4294967295),(18446744073709551615,1)
    - CREATE TABLE s(n bigint)
    - INSERT INTO s VALUES (-1),(7),(-9223372036854775808),(NULL)
  postgres:
    - CREATE TABLE t(k numeric(20) PRIMARY KEY, i bigint)
    - INSERT INTO t VALUES (0,0),(7,7),(9223372036854775808,4294967295),(18446744073709551615,1)
    - CREATE TABLE s(n bigint)
    - INSERT INTO s VALUES (-1),(7),(-9223372036854775808),(NULL)
  other:
    postgres: ["CREATE TABLE o(n bigint, m int)", "INSERT INTO o VALUES (-1,-1),(7,7),(-9223372036854775808,0)"]
  checks:
    - {sql: "SELECT i FROM t WHERE k = 7", rows: [[7]], pushed: [WHERE]}
    - {sql: "SELECT i FROM t WHERE k = -1 OR i = -1", rows: []}
    - {sql: "SELECT count(*) FROM t WHERE k > -1 AND k <> -9223372036854775808", rows: [[4]]}
    - {sql: "SELECT i FROM t WHERE k IN (0, 7)", rows: [[0], [7]], pushed: [WHERE]}
    - {sql: "SELECT i FROM t WHERE k IN (-1, 7, 8, 9, 18446744073709551615)", rows: [[7], [1]], pushed: [WHERE]}
    - {sql: "SELECT i FROM t WHERE k NOT IN (-1, 0, 7, -9223372036854775808)", rows: [[4294967295], [1]]}
    - {sql: "SELECT i FROM t WHERE k BETWEEN -5 AND 9223372036854775808", rows: [[0], [7], [4294967295]]}
    - {sql: "SELECT i FROM t WHERE k = ANY(ARRAY[-1, 7])", rows: [[7]]}
    - {sql: "SELECT i FROM t WHERE k = ANY('{-1,7}'::bigint[])", rows: [[7]]}
    - {sql: "SELECT CASE k WHEN -1 THEN 1 WHEN 7 THEN 2 END FROM t WHERE k = '7'", rows: [[2]]}
    - {sql: "SELECT i FROM t JOIN s ON k = n", rows: [[7]]}
    - {sql: "SELECT i FROM t WHERE k IN (SELECT n FROM s)", rows: [[7]]}
    - {sql: "SELECT i FROM t JOIN other.o ON k = n", rows: [[7]]}
    - {sql: "SELECT i FROM other.o LEFT JOIN t ON k = m", rows: [[null], [7], [0]]}
