# Window functions: frames, named windows, and arguments that are columns.

- name: aggregates over sliding and opposite windows
  engines: [postgres]
  setup:
    - CREATE TABLE t(k int, v int)
    - INSERT INTO t VALUES (1,50),(3,40),(9,6),(11,NULL),(12,NULL)
  checks:
    - {sql: "SELECT k, array_agg(k) OVER (ORDER BY k), array_agg(k) OVER (ORDER BY k DESC) FROM t", rows: [[1, [1], [12, 11, 9, 3, 1]], [3, [1, 3], [12, 11, 9, 3]], [9, [1, 3, 9], [12, 11, 9]], [11, [1, 3, 9, 11], [12, 11]], [12, [1, 3, 9, 11, 12], [12]]]}
    - {sql: "SELECT k, bool_or(v > 9) OVER (ORDER BY k ROWS 1 PRECEDING) FROM t", rows: [[1, true], [3, true], [9, true], [11, false], [12, null]]}
    - {sql: "SELECT k, sum(v) OVER (ORDER BY k ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING EXCLUDE CURRENT ROW) FROM t", rows: [[1, 40], [3, 56], [9, 40], [11, 6], [12, null]]}

- name: a sliding sum of floats forgets what left the frame
  engines: [postgres]
  setup:
    - CREATE TABLE t(k int, x double precision)
    - INSERT INTO t VALUES (1,1e17),(2,1),(3,2),(4,'NaN'),(5,3),(6,4)
  checks:
    - {sql: "SELECT k, sum(x) OVER (ORDER BY k ROWS 1 PRECEDING) FROM t WHERE k < 4", rows: [[1, 100000000000000000], [2, 100000000000000000], [3, 3]]}
    - {sql: "SELECT k, avg(x) OVER (ORDER BY k ROWS 1 PRECEDING) FROM t WHERE k > 2", rows: [[3, 2], [4, .nan], [5, .nan], [6, 3.5]]}

- name: lead and lag with a column as offset or default
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, v int)
    - INSERT INTO t VALUES (1,7),(2,6),(3,5),(4,4),(5,NULL),(6,NULL),(7,3),(8,2)
  checks:
    - {sql: "SELECT id, lead(v, 1, id) OVER (ORDER BY id) FROM t ORDER BY id", rows: [[1, 6], [2, 5], [3, 4], [4, null], [5, null], [6, 3], [7, 2], [8, 8]]}
    - {sql: "SELECT id, lag(v, id % 2) OVER (ORDER BY id) FROM t ORDER BY id", rows: [[1, null], [2, 6], [3, 6], [4, 4], [5, 4], [6, null], [7, null], [8, 2]]}

- name: a window inherits from the window that it names
  engines: [postgres]
  setup: &staff
    - CREATE TABLE staff(id int PRIMARY KEY, team text, pay int, boss int, remote boolean)
    - INSERT INTO staff VALUES (1,'art',10,NULL,true),(2,'art',20,1,false),(3,'ops',20,1,false),(4,'ops',45,3,NULL)
  checks:
    - {sql: "SELECT id, sum(pay) OVER (w ORDER BY id) FROM staff WINDOW w AS (PARTITION BY team)", rows: [[1, 10], [2, 30], [3, 20], [4, 65]]}

- name: window arguments and frames
  engines: [postgres]
  setup: *staff
  checks:
    - {sql: "SELECT id, lag(pay, 1, 0.5) OVER (ORDER BY id) FROM staff", rows: [[1, 0.5], [2, 10], [3, 20], [4, 20]]}
    - {sql: "SELECT id, lag(pay, 1, pay) OVER (ORDER BY id) FROM staff", rows: [[1, 10], [2, 10], [3, 20], [4, 20]]}
