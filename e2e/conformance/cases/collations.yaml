# Text compares by its bytes, whatever the source's collation says.

- name: a source that ignores letter case
  engines: [mysql]
  setup:
    - CREATE TABLE t(id int, s varchar(9) CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci)
    - INSERT INTO t VALUES (1,'oak'),(2,'OAK'),(3,'elm')
  checks:
    - {sql: "SELECT id FROM t WHERE s <> 'oak'", rows: [[2], [3]]}
    - {sql: "SELECT count(DISTINCT s) FROM t", rows: [[3]]}
    - {sql: "SELECT count(*) FROM t a JOIN t b ON a.s = b.s", rows: [[3]]}

- name: a source that ignores trailing blanks
  engines: [mysql]
  setup:
    - CREATE TABLE t(id int, s varchar(9) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin)
    - INSERT INTO t VALUES (1,'k'),(2,'k ')
  checks:
    - {sql: "SELECT id FROM t WHERE s = 'k'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE s > 'k'", rows: [[2]]}

- name: locale order is not byte order
  engines: [postgres]
  setup:
    - CREATE TABLE t(s text COLLATE "en-x-icu")
    - INSERT INTO t VALUES ('ant'),('Bee'),('cat')
  checks:
    - {sql: "SELECT s FROM t WHERE s < 'a'", rows: [[Bee]]}
    - {sql: "SELECT min(s) FROM t", rows: [[Bee]]}
    - {sql: "SELECT s FROM t ORDER BY s LIMIT 2", rows: [[Bee], [ant]]}

- name: char(n) is read without its padding
  engines: [postgres, mysql]
  setup: ["CREATE TABLE t(c char(6))", "INSERT INTO t VALUES ('red')"]
  checks:
    - {sql: "SELECT count(*), max(length(c)) FROM t WHERE c = 'red'", rows: [[1, 3]]}
    - {sql: "SELECT count(*) FROM t WHERE c LIKE '%d'", rows: [[1]]}
    - {sql: "SELECT count(*) FROM t WHERE c = 'red '", rows: [[0]]}

- name: locale order in ranges, groups, joins and windows
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, s varchar(9) COLLATE "en-x-icu", c text COLLATE "C", sv text COLLATE "sv-x-icu")
    - INSERT INTO t VALUES (1,'a','B','z'),(2,'B','a','ä'),(3,'é','f','Z'),(4,'f','é','a'),(5,'_x','Z','_x'),(6,NULL,NULL,NULL)
    - CREATE INDEX ON t(s)
  checks:
    - {sql: "SELECT id FROM t WHERE s = 'B'", rows: [[2]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE s BETWEEN 'A' AND 'Z'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE s > 'f'", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE s < c", rows: [[2], [4]]}
    - {sql: "SELECT id FROM t WHERE s = sv", rows: [[5]]}
    - {sql: "SELECT id FROM t WHERE s || 'x' < 'a'", rows: [[2], [5]]}
    - {sql: "SELECT id FROM t WHERE coalesce(s, sv) < 'a'", rows: [[2], [5]]}
    - {sql: "SELECT id FROM t WHERE CASE WHEN id < 3 THEN s ELSE sv END < 'a'", rows: [[2], [3], [5]]}
    - {sql: "SELECT greatest(s, 'Z'), least(s, sv) FROM t WHERE id = 1", rows: [[a, a]]}
    - {sql: "SELECT max(s), min(sv) FROM t", rows: [[é, Z]]}
    - {sql: "SELECT id FROM t ORDER BY s DESC LIMIT 3", rows: [[6], [3], [4]]}
    - {sql: "SELECT id FROM t GROUP BY id HAVING max(s) < 'a'", rows: [[2], [5]]}
    - {sql: "SELECT a.id, b.id FROM t a JOIN t b ON a.s = b.sv", rows: [[1, 4], [5, 5]]}
    - {sql: "SELECT count(*) FROM t a JOIN t b ON a.s < b.s AND a.id = 2", rows: [[4]]}
    - {sql: "SELECT id FROM (SELECT id, rank() OVER (ORDER BY s) AS r FROM t) z WHERE r = 1", rows: [[2]]}
    - {sql: "SELECT min(x) FROM (SELECT s AS x FROM t UNION ALL SELECT sv FROM t) z", rows: [[B]]}
    - {sql: "SELECT count(*) FROM (SELECT s FROM t UNION SELECT sv FROM t) z", rows: [[9]]}

- name: a nondeterministic collation
  engines: [postgres]
  setup:
    - CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)
    - CREATE TABLE t(id int, s text COLLATE loose)
    - INSERT INTO t VALUES (1,'oak'),(2,'OAK'),(3,'öak'),(4,'elm'),(5,NULL)
  checks: &loose
    - {sql: "SELECT id FROM t WHERE s = 'oak'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE s <> 'oak'", rows: [[2], [3], [4]]}
    - {sql: "SELECT id FROM t WHERE s NOT IN ('oak', 'ELM', 'x', 'y')", rows: [[2], [3], [4]]}
    - {sql: "SELECT id FROM t WHERE s = 'OAK' LIMIT 1", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE s LIKE 'o%'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE s < 'a'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE nullif(s, 'oak') IS NULL", rows: [[1], [5]]}
    - {sql: "SELECT id FROM t WHERE s IS NOT DISTINCT FROM 'OAK'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE CASE s WHEN 'OAK' THEN 1 ELSE 0 END = 1", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE strpos(s, 'A') > 0", rows: [[2]]}
    - {sql: "SELECT replace(s, 'o', '0') FROM t WHERE id < 3", rows: [[0ak], [OAK]]}
    - {sql: "SELECT count(DISTINCT s), min(s), max(s) FROM t", rows: [[4, OAK, öak]]}
    - {sql: "SELECT count(*) FROM (SELECT s FROM t GROUP BY s) z", rows: [[5]]}
    - {sql: "SELECT count(*) FROM t a JOIN t b ON a.s = b.s", rows: [[4]]}
    - {sql: "SELECT id FROM t WHERE s IN (SELECT s FROM t WHERE id = 2)", rows: [[2]]}
    - {sql: "SELECT max(n) FROM (SELECT count(*) OVER (PARTITION BY s) AS n FROM t) z", rows: [[1]]}
    - {sql: "SELECT s FROM t WHERE id = 1 UNION SELECT s FROM t WHERE id = 2", rows: [[oak], [OAK]]}
    - {sql: "SELECT id FROM t ORDER BY s LIMIT 2", rows: [[2], [4]]}

- name: citext
  engines: [postgres]
  setup:
    - CREATE EXTENSION citext
    - CREATE TABLE t(id int, s citext)
    - INSERT INTO t VALUES (1,'oak'),(2,'OAK'),(3,'öak'),(4,'elm'),(5,NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE s = 'oak'", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE s <> 'oak'", rows: [[3], [4]]}
    - {sql: "SELECT id FROM t WHERE s NOT IN ('oak', 'ELM', 'x', 'y')", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE s LIKE 'o%'", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE s < 'a'", rows: []}
    - {sql: "SELECT id FROM t WHERE nullif(s, 'oak') IS NULL", rows: [[1], [2], [5]]}
    - {sql: "SELECT id FROM t WHERE s IS NOT DISTINCT FROM 'OAK'", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE CASE s WHEN 'OAK' THEN 1 ELSE 0 END = 1", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE strpos(s, 'A') > 0", rows: [[1], [2], [3]]}
    - {sql: "SELECT replace(s, 'o', '0') FROM t WHERE id < 3", rows: [["0ak"], ["0AK"]]}
    - {sql: "SELECT count(DISTINCT s), min(s), max(s) FROM t", rows: [[3, "elm", "öak"]]}
    - {sql: "SELECT count(*) FROM (SELECT s FROM t GROUP BY s) z", rows: [[4]]}
    - {sql: "SELECT count(*) FROM t a JOIN t b ON a.s = b.s", rows: [[6]]}
    - {sql: "SELECT id FROM t WHERE s IN (SELECT s FROM t WHERE id = 2)", rows: [[1], [2]]}
    - {sql: "SELECT max(n) FROM (SELECT count(*) OVER (PARTITION BY s) AS n FROM t) z", rows: [[2]]}

- name: NOCASE
  engines: [sqlite]
  setup:
    - CREATE TABLE t(id int, s text COLLATE NOCASE)
    - INSERT INTO t VALUES (1,'oak'),(2,'OAK'),(3,'öak'),(4,'elm'),(5,NULL)
  checks: *loose

- name: a collation that only a view shows
  engines: [sqlite]
  setup:
    - CREATE TABLE base(id int, s text COLLATE NOCASE)
    - INSERT INTO base VALUES (1,'oak'),(2,'OAK'),(3,'öak'),(4,'elm'),(5,NULL)
    - CREATE VIEW t AS SELECT id, s FROM base
  checks: *loose

- name: a collation that ignores case and accents
  engines: [mysql]
  setup:
    - CREATE TABLE t(id int, s varchar(9) CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci)
    - INSERT INTO t VALUES (1,'oak'),(2,'OAK'),(3,'öak'),(4,'elm'),(5,NULL)
  checks: *loose

- name: RTRIM
  engines: [sqlite]
  setup: ["CREATE TABLE t(id int, s text COLLATE RTRIM)", "INSERT INTO t VALUES (1,'k'),(2,'k ')"]
  checks:
    - {sql: "SELECT id FROM t WHERE s = 'k'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE s > 'k'", rows: [[2]]}
    - {sql: "SELECT count(DISTINCT s) FROM t", rows: [[2]]}

- name: char(n) beside other text
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, c char(6), d char(3), v varchar(6))
    - INSERT INTO t VALUES (1,'red','red','red '),(2,'red','re','red'),(3,'','',' '),(4,E'red\t','a','red')
  checks:
    - {sql: "SELECT id FROM t WHERE c = 'red'", rows: [[1], [2]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE c = v", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE c = d", rows: [[1], [3]]}
    - {sql: "SELECT id FROM t WHERE c < 'red '", rows: [[1], [2], [3], [4]]}
    - {sql: "SELECT id FROM t WHERE c > 'red'", rows: [[4]]}
    - {sql: "SELECT id FROM t WHERE c <> 'red '", rows: [[1], [2], [3], [4]]}
    - {sql: "SELECT id FROM t WHERE c IN ('red ', ' ', 'x', 'y')", rows: []}
    - {sql: "SELECT id FROM t WHERE c LIKE 're_'", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE c LIKE 'red %'", rows: []}
    - {sql: "SELECT id FROM t WHERE c ~ 'd$'", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE c = 'redredred'", rows: []}
    - {sql: "SELECT c || '|', concat(c, '|'), octet_length(c) FROM t WHERE id = 1", rows: [["red|", "red|", 3]]}
    - {sql: "SELECT coalesce(v, c), CASE WHEN id > 1 THEN c ELSE v END FROM t WHERE id = 1", rows: [["red ", "red "]]}
    - {sql: "SELECT coalesce(nullif(c, 'red'), 'x ') FROM t WHERE id = 1", rows: [["x "]]}
    - {sql: "SELECT c FROM t WHERE id = 1 UNION SELECT v FROM t WHERE id = 1", rows: [[red], ["red "]]}
    - {sql: "SELECT count(*) FROM t a JOIN t b ON a.c = b.v", rows: [[4]]}
    - {sql: "SELECT d, count(*) FROM t GROUP BY d", rows: [[red, 1], [re, 1], ["", 1], [a, 1]], pushed: [GROUP BY]}

- name: letter case is that of C.UTF-8 in every engine
  engines: [postgres, mysql, sqlite]
  setup:
    - CREATE TABLE t(id int, s varchar(9))
    - INSERT INTO t VALUES (1,'İPEK'),(2,'Ipek'),(3,'ıpek'),(4,'ΟΔΟΣ'),(5,'οδος'),(6,'KIM'),(7,'STRAẞE'),(8,'strasse'),(9,NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE lower(s) = 'ipek'", rows: [[1], [2]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE lower(s) IN ('οδοσ', 'kim', 'straße')", rows: [[4], [6], [7]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE s ILIKE '_PE_'", rows: [[1], [2], [3]], pushed: [WHERE]}
    - {sql: "SELECT count(*) FROM t WHERE s NOT ILIKE '%Σ'", rows: [[7]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE lower(s) = 'Ipek'", rows: []}

- name: an index on lower finds letters that SQLite does not map
  engines: [sqlite]
  setup:
    - CREATE TABLE t(id int, s text)
    - CREATE INDEX by_lower ON t(lower(s))
    - INSERT INTO t VALUES (1,'İÉ'),(2,'Ié'),(3,'ıé')
  checks:
    - {sql: "SELECT id FROM t WHERE lower(s) = 'ié'", rows: [[1], [2]], pushed: [WHERE]}
