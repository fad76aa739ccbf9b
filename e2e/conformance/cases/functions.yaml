# Functions and casts for text, numbers and arrays.

- name: patterns, subscripts and text of a limited length
  engines: [postgres]
  setup:
    - "CREATE TABLE t(n int, s text, a int[], e int[])"
    - "INSERT INTO t VALUES (5,'pear','{4,8}','{}')"
  checks:
    - {sql: "SELECT s SIMILAR TO 'p%' FROM t", rows: [[true]]}
    - {sql: "SELECT s SIMILAR TO 'e' FROM t", rows: [[false]]}
    - {sql: "SELECT substring(s FROM 'e.') FROM t", rows: [["ea"]]}
    - {sql: "SELECT s LIKE 'p#%' ESCAPE '#' FROM t", rows: [[false]]}
    - {sql: "SELECT a[-1] FROM t", rows: [[null]]}
    - {sql: "SELECT CAST(s AS VARCHAR(2)) FROM t", rows: [["pe"]]}
    - {sql: "SELECT n / 3.0 FROM t", rows: [[1.6666666666666667]]}
    - {sql: "SELECT concat(n > 1, s) FROM t", rows: [["tpear"]]}

- name: ceil and floor at the edge of a decimal's precision
  engines: [postgres]
  setup:
    - "CREATE TABLE t(d numeric(3,1), big numeric(20,0), free numeric, h numeric(5,-2))"
    - "INSERT INTO t VALUES (99.5,9007199254740995,2.5,300),(-99.5,1,4,600)"
  checks:
    - {sql: "SELECT ceil(d) FROM t", rows: [[100], [-99]]}
    - {sql: "SELECT floor(d) FROM t", rows: [[99], [-100]]}

- name: a cast to an integer rounds
  engines: [postgres]
  setup:
    - "CREATE TABLE t(id int, n bigint, d decimal(6,2), ts timestamp(6))"
    - "INSERT INTO t VALUES (1,7,2.60,'2031-01-01 10:00:00.2504'),(2,8000000000,3.00,'2031-01-01 10:00:00.25')"
  checks:
    - {sql: "SELECT id, CAST(d AS INT) FROM t", rows: [[1, 3], [2, 3]]}
    - {sql: "SELECT id FROM t WHERE CAST(d AS INT) = 3", rows: [[1], [2]]}

- name: a quoted array takes the type of its neighbour
  engines: [postgres]
  setup:
    - "CREATE TABLE staff(id int PRIMARY KEY, team text, pay int, boss int, remote boolean)"
    - "INSERT INTO staff VALUES (1,'art',10,NULL,true),(2,'art',20,1,false),(3,'ops',20,1,false),(4,'ops',45,3,NULL)"
  checks:
    - {sql: "SELECT id FROM staff WHERE id = ANY ('{1,3}')", rows: [[1], [3]]}

- name: casts of numbers
  engines: [postgres]
  setup:
    - "CREATE TABLE t(id int, price numeric(8,2), rate numeric, big bigint)"
    - "INSERT INTO t VALUES (1,2.75,1.5,123456789),(2,9.5,2,7)"
  checks:
    - {sql: "SELECT price::int FROM t", rows: [[3], [10]]}
    - {sql: "SELECT big::float FROM t WHERE id = 1", rows: [[123456789]]}
    - {sql: "SELECT round(100 * (2.0 / 3), 4)", rows: [[66.6667]]}

- name: a date cut to its month
  engines: [postgres]
  setup:
    - "CREATE TABLE trip(id int, day date, start timestamp, stop timestamp, paid timestamptz, wait interval)"
    - "INSERT INTO trip VALUES (1,'2024-01-31','2024-01-31 08:30:09.25','2024-02-03 10:00:00','2024-01-31 23:30:00+00','1 day 2 hours'),(2,'2024-02-10','2024-02-10 14:45:00','2024-02-10 15:00:00','2024-02-10 12:00:00+00','30 hours')"
  checks:
    - {sql: "SELECT day::varchar(7) FROM trip", rows: [["2024-01"], ["2024-02"]]}

- name: patterns
  engines: [postgres]
  setup:
    - "CREATE TABLE t(id int, s text)"
    - "INSERT INTO t VALUES (1,'red fox'),(2,'lot_42'),(3,'red')"
  checks:
    - {sql: "SELECT id FROM t WHERE s SIMILAR TO '%(fox|42)'", rows: [[1], [2]]}
    - {sql: "SELECT substring(s FROM '[0-9]+') FROM t WHERE id = 2", rows: [["42"]]}
    - {sql: "SELECT id FROM t WHERE s ILIKE ANY (ARRAY['%FOX', 'LOT%'])", rows: [[1], [2]]}

- name: arrays
  engines: [postgres]
  setup:
    - "CREATE TABLE t(id int, a int[])"
    - "INSERT INTO t VALUES (1,'{4,7,4}'),(2,'{}'),(3,'{5,NULL}')"
  checks:
    - {sql: "SELECT array_to_string(array_remove(a, 4), ',') FROM t WHERE id = 1", rows: [["7"]]}
    - {sql: "SELECT id FROM t WHERE array_length(a, 1) IS NULL", rows: [[2]]}

- name: an ordered avg does not panic
  engines: [postgres]
  setup:
    - "CREATE TABLE staff(id int PRIMARY KEY, team text, pay int, boss int, remote boolean)"
    - "INSERT INTO staff VALUES (1,'art',10,NULL,true),(2,'art',20,1,false),(3,'ops',20,1,false),(4,'ops',45,3,NULL)"
  checks:
    - {sql: "SELECT team, avg(pay ORDER BY id) FROM staff GROUP BY team", rows: [["art", 15], ["ops", 32.5]]}

- name: everyday functions
  engines: [postgres]
  setup:
    - "CREATE TABLE staff(id int PRIMARY KEY, team text, pay int, boss int, remote boolean)"
    - "INSERT INTO staff VALUES (1,'art',10,NULL,true),(2,'art',20,1,false),(3,'ops',20,1,false),(4,'ops',45,3,NULL)"
  checks:
    - {sql: "SELECT mod(pay, 7), sign(pay - 20), ceiling(pay / 7.0) FROM staff WHERE id = 1", rows: [[3, -1, 2]]}
    - {sql: "SELECT format('%s/%s', team, id) FROM staff WHERE id = 1", rows: [["art/1"]]}
