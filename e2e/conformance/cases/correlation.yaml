# Correlated subqueries, quantified comparisons and LATERAL.

- name: an aggregate without GROUP BY gives a row inside EXISTS and IN
  engines: [postgres]
  setup: &shop
    - CREATE TABLE shop(id int, cap int)
    - INSERT INTO shop VALUES (1,20),(2,NULL),(3,5),(6,8)
    - CREATE TABLE sale(id int, qty int)
    - INSERT INTO sale VALUES (1,4),(1,9),(3,NULL),(7,2)
  checks:
    - {sql: "SELECT id FROM shop WHERE EXISTS (SELECT count(*) FROM sale WHERE sale.id = shop.id)", rows: [[1], [2], [3], [6]]}
    - {sql: "SELECT id FROM shop WHERE NOT EXISTS (SELECT max(qty) FROM sale WHERE sale.id = shop.id)", rows: []}
    - {sql: "SELECT id FROM shop WHERE EXISTS (SELECT 1 FROM sale WHERE sale.id = shop.id HAVING count(*) < 2)", rows: [[2], [3], [6]]}
    - {sql: "SELECT id FROM shop WHERE EXISTS (SELECT count(*) FROM sale WHERE sale.id = shop.id HAVING count(*) < 2)", rows: [[2], [3], [6]]}

- name: OFFSET and LIMIT inside a correlated EXISTS or IN
  engines: [postgres]
  setup: *shop
  checks:
    - {sql: "SELECT id FROM shop WHERE EXISTS (SELECT 1 FROM sale WHERE sale.id = shop.id OFFSET 1)", rows: [[1]]}
    - {sql: "SELECT id FROM shop WHERE NOT EXISTS (SELECT 1 FROM sale WHERE sale.id = shop.id LIMIT 1 OFFSET 1)", rows: [[2], [3], [6]]}
    - {sql: "SELECT id FROM shop WHERE 9 IN (SELECT qty FROM sale WHERE sale.id = shop.id ORDER BY qty LIMIT 1)", rows: []}
    - {sql: "SELECT id FROM shop WHERE EXISTS (SELECT 1 FROM (SELECT qty FROM sale WHERE sale.id = shop.id ORDER BY qty LIMIT 1) z WHERE qty = 9)", rows: []}

- name: a correlated filter stays below an outer join
  engines: [postgres]
  setup: *shop
  checks:
    - {sql: "SELECT id FROM shop WHERE EXISTS (SELECT 1 FROM sale p LEFT JOIN (SELECT id FROM sale WHERE sale.id = shop.id) q ON p.id = q.id WHERE q.id IS NULL)", rows: [[1], [2], [3], [6]]}
    - {sql: "SELECT id, (SELECT count(*) FROM sale p LEFT JOIN (SELECT id FROM sale WHERE sale.id = shop.id) q ON p.id = q.id) FROM shop", rows: [[1, 6], [2, 4], [3, 4], [6, 4]]}

- name: a correlated filter stays below grouping sets and windows
  engines: [postgres]
  setup: *shop
  checks:
    - {sql: "SELECT id FROM shop WHERE EXISTS (SELECT 1 FROM sale WHERE sale.id = shop.id GROUP BY ROLLUP (sale.id))", rows: [[1], [2], [3], [6]]}
    - {sql: "SELECT id FROM shop WHERE 1 IN (SELECT row_number() OVER (ORDER BY qty) FROM sale WHERE sale.id = shop.id)", rows: [[1], [3]]}
    - {sql: "SELECT id FROM shop WHERE EXISTS (SELECT 1 FROM sale WHERE sale.id = shop.id UNION ALL SELECT 1 FROM sale WHERE sale.qty = shop.id)", rows: [[1], [2], [3]]}

- name: a NULL made from a NOT NULL column, in NOT IN
  engines: [postgres]
  setup:
    - CREATE TABLE t(n int NOT NULL)
    - INSERT INTO t VALUES (4),(8)
  checks:
    - {sql: "SELECT n FROM t WHERE nullif(n, 4) NOT IN (SELECT n + 1 FROM t)", rows: [[8]]}

- name: LATERAL with LIMIT
  engines: [postgres]
  setup: *shop
  checks:
    - {sql: "SELECT id, qty FROM shop LEFT JOIN LATERAL (SELECT qty FROM sale WHERE sale.id = shop.id ORDER BY qty LIMIT 1) z ON true", rows: [[1, 4], [2, null], [3, null], [6, null]]}

- name: ANY and ALL over the table of the outer query
  engines: [postgres]
  setup: &staff
    - CREATE TABLE staff(id int PRIMARY KEY, team text, pay int, boss int, remote boolean)
    - INSERT INTO staff VALUES (1,'art',10,NULL,true),(2,'art',20,1,false),(3,'ops',20,1,false),(4,'ops',45,3,NULL)
    - CREATE TABLE teams(team text, floor int)
    - INSERT INTO teams VALUES ('art',1),('ops',2),('law',3)
  checks:
    - {sql: "SELECT id FROM staff WHERE pay >= ALL (SELECT pay FROM staff)", rows: [[4]]}
    - {sql: "SELECT id FROM staff WHERE pay = ANY (SELECT pay FROM staff WHERE team = 'art')", rows: [[1], [2], [3]]}

- name: subqueries that refer to the outer row
  engines: [postgres]
  setup: *staff
  checks:
    - {sql: "SELECT floor, EXISTS (SELECT 1 FROM staff a LEFT JOIN staff b ON a.id = b.id AND t.floor = 1) FROM teams t", rows: [[1, true], [2, true], [3, true]]}
    - {sql: "SELECT id, (SELECT count(*) FROM staff x WHERE x.pay < s.pay) FROM staff s", rows: [[1, 0], [2, 1], [3, 1], [4, 3]]}
    - {sql: "SELECT id FROM staff WHERE (team, pay) IN (SELECT team, max(pay) FROM staff GROUP BY team)", rows: [[2], [4]]}

- name: plans that an engine or DataFusion could misread
  engines: [postgres, mysql]
  setup:
    - CREATE TABLE t(k int PRIMARY KEY, i int, s varchar(9))
    - INSERT INTO t VALUES (1,1,'a'),(2,3,''),(3,NULL,NULL)
  checks:
    - {sql: "SELECT x FROM (SELECT max(i) AS x FROM t) m WHERE 3 IN (SELECT max(3) FROM t GROUP BY k HAVING sum(i * x) > k)", rows: [[3]]}
    - {sql: "SELECT k FROM t WHERE true <= ANY (SELECT bool_and(true) OVER (ORDER BY a DESC) FROM (VALUES (2, ascii(s)), (i, 99)) v(a, b) WHERE b <= 1)", rows: [[2]]}
    - {sql: "SELECT k FROM (SELECT k, rank() OVER (ORDER BY k) AS r FROM t) z WHERE r IN ('-7', '2')", rows: [[2]]}
    - {sql: "SELECT k, (SELECT count(*) FROM t u WHERE u.k < coalesce(t.i, 9)) FROM t", rows: [[1, 0], [2, 2], [3, 3]]}
    - {sql: "SELECT t.k, z.k FROM t, LATERAL (SELECT k FROM t u WHERE u.i = t.i ORDER BY k LIMIT 1) z WHERE s = 'a'", rows: [[1, 1]]}
    - {sql: "SELECT k, count(*) OVER (ORDER BY i DESC NULLS LAST) FROM (SELECT k, i FROM t ORDER BY s NULLS FIRST, i DESC NULLS LAST OFFSET 1) z", rows: [[2, 1], [1, 2]]}
    - {sql: "SELECT count(*) OVER (ORDER BY i DESC) FROM (SELECT k / 3 AS i FROM t ORDER BY s NULLS FIRST, 1 DESC OFFSET 1) z", rows: [[2], [2]]}
    - {sql: "(SELECT count(t.*), bool_and(true) FROM (VALUES (1)) v(x) FULL JOIN t ON x = k GROUP BY x ORDER BY 1 FETCH FIRST 1 ROW WITH TIES) EXCEPT ALL SELECT 2, bool_or(i > 1) OVER (ORDER BY s) FROM t", rows: [[1, true]]}
    - {sql: "SELECT k FROM t WHERE 3 NOT IN (0, CASE 1 WHEN 1 THEN i END) OR 1 IN (0, CASE k WHEN 2 THEN 1 END)", rows: [[1], [2]]}
    - {sql: "SELECT count(*) FILTER (WHERE k > 0) FROM t WHERE i = (SELECT min(i) FROM t WHERE false)", rows: [[0]]}
    - {sql: "SELECT count(*) FILTER (WHERE n > 5) FROM (SELECT count(*) AS n FROM (VALUES (1), (2)) v) z", rows: [[0]]}
    - {sql: "WITH RECURSIVE r(f, n) AS (SELECT (k - 2) * 0::float8, 1 FROM t UNION SELECT -f, n + 1 FROM r WHERE n < 2) SELECT count(*) FROM r", rows: [[2]]}

- name: subqueries in a list, and those that draw for each outer row
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, g int)
    - INSERT INTO t SELECT i, i % 2 FROM generate_series(1, 40) i
  checks:
    - {sql: "SELECT id FROM t WHERE id IN ((SELECT min(id) FROM t), (SELECT max(id) FROM t))", rows: [[1], [40]]}
    - {sql: "SELECT count(*) FROM t WHERE id NOT IN ((SELECT 1) + 1, 3)", rows: [[38]]}
    - {sql: "SELECT count(DISTINCT (SELECT random() WHERE t.g = t.g)) FROM t", rows: [[40]]}
    - {sql: "SELECT count(DISTINCT (SELECT id FROM t u WHERE u.g = t.g ORDER BY random() LIMIT 1)) > 2 FROM t", rows: [[true]]}
    - {sql: "SELECT count(DISTINCT r) FROM t, LATERAL (SELECT max(random()) r FROM t u WHERE u.g = t.g) z", rows: [[40]]}
    - {sql: "SELECT (SELECT max((SELECT u.id FROM t u WHERE u.id = t.id))) FROM t", rows: [[40]], error: "not supported"}
