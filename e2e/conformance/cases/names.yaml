# What a name refers to: merged columns, whole rows and aliases.

- name: the key of a right or full join with USING is whichever side has it
  engines: [postgres]
  setup: &shop
    - CREATE TABLE shop(id int, cap int)
    - INSERT INTO shop VALUES (1,20),(2,NULL),(3,5),(6,8)
    - CREATE TABLE sale(id int, qty int)
    - INSERT INTO sale VALUES (1,4),(1,9),(3,NULL),(7,2)
  checks:
    - {sql: "SELECT id FROM shop FULL JOIN sale USING (id)", rows: [[1], [1], [2], [3], [6], [7]]}
    - {sql: "SELECT id, qty FROM shop RIGHT JOIN sale USING (id)", rows: [[1, 4], [1, 9], [3, null], [7, 2]]}
    - {sql: "SELECT * FROM shop LEFT JOIN sale USING (id)", rows: [[1, 20, 4], [1, 20, 9], [2, null, null], [3, 5, null], [6, 8, null]]}
    - {sql: "SELECT * FROM shop z LEFT JOIN sale a USING (id)", rows: [[1, 20, 4], [1, 20, 9], [2, null, null], [3, 5, null], [6, 8, null]]}
    - {sql: "SELECT qty FROM shop FULL JOIN sale USING (id) WHERE id = 7", rows: [[2]]}
    - {sql: "SELECT qty FROM shop JOIN sale USING (id) WHERE id = 1", rows: [[4], [9]]}
    - {sql: "SELECT * FROM (SELECT cap, id FROM shop) z JOIN sale USING (id)", rows: [[1, 20, 4], [1, 20, 9], [3, 5, null]]}

- name: an expression in ORDER BY refers to the input, not to an alias
  engines: [postgres]
  setup: *shop
  checks:
    - {sql: "SELECT -id AS id FROM shop ORDER BY id + 0", rows: [[-1], [-2], [-3], [-6]]}

- name: a USING column is the merge of both sides
  engines: [postgres]
  setup: &staff
    - CREATE TABLE staff(id int PRIMARY KEY, team text, pay int, boss int, remote boolean)
    - INSERT INTO staff VALUES (1,'art',10,NULL,true),(2,'art',20,1,false),(3,'ops',20,1,false),(4,'ops',45,3,NULL)
    - CREATE TABLE teams(team text, floor int)
    - INSERT INTO teams VALUES ('art',1),('ops',2),('law',3)
  checks:
    - {sql: "SELECT team, count(id) FROM staff RIGHT JOIN teams USING (team) GROUP BY team", rows: [["art", 2], ["law", 0], ["ops", 2]]}
    - {sql: "SELECT team, floor FROM staff FULL JOIN teams USING (team) WHERE id IS NULL", rows: [["law", 3]]}

- name: count of a whole row skips the rows that an outer join made up
  engines: [postgres]
  setup: *staff
  checks:
    - {sql: "SELECT t.team, count(s.*) FROM teams t LEFT JOIN staff s ON s.team = t.team GROUP BY 1", rows: [["art", 2], ["law", 0], ["ops", 2]]}

- name: names and grouping
  engines: [postgres]
  setup: *staff
  checks:
    - {sql: "SELECT staff.* FROM staff WHERE id = 2", rows: [[2, "art", 20, 1, false]]}
    - {sql: "SELECT id, team, count(*) FROM staff GROUP BY id", rows: [[2, "art", 1], [3, "ops", 1], [4, "ops", 1], [1, "art", 1]], files_lack: "a primary key"}

- name: a name of just that spelling comes before one in another letter case
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, month int, value int)
    - INSERT INTO t VALUES (1,1,100),(2,4,200),(3,4,300)
    - CREATE TABLE u(tid int)
    - INSERT INTO u VALUES (1),(3)
  checks:
    - {sql: "SELECT -month AS \"Month\", count(*) FROM t GROUP BY month ORDER BY month", rows: [[-1, 1], [-4, 2]]}
    - {sql: "SELECT DISTINCT ON (month) -id AS \"MONTH\" FROM t ORDER BY month, id", rows: [[-1], [-2]]}
    - {sql: "WITH \"U\" AS (SELECT 1) SELECT count(*) FROM u", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE EXISTS (SELECT FROM u \"T\" WHERE \"T\".tid = t.id)", rows: [[1], [3]]}
    - {sql: "SELECT -id AS id FROM t ORDER BY (id)", rows: [[-3], [-2], [-1]]}
    - {sql: "SELECT (SELECT sum(value * i) FROM generate_series(1, 3) i) FROM t", rows: [[600], [1200], [1800]]}
    - {sql: "SELECT m, sum(value) FROM generate_series(1, 2) m LEFT JOIN t ON month = m GROUP BY 1", rows: [[1, 100], [2, null]]}
    - {sql: "SELECT count(*) FROM (SELECT tid::bigint FROM u) a NATURAL JOIN u", rows: [[2]]}
    - {sql: "SELECT month FROM t NATURAL JOIN generate_series(1, 2) id", rows: [[1], [4]]}
    - {sql: "SELECT top FROM (SELECT id top FROM t) z WHERE top = 1", rows: [[1]]}
    - {sql: "SELECT start.id member FROM t start JOIN u sample ON sample.tid = start.id", rows: [[1], [3]]}
