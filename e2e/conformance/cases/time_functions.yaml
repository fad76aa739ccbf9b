# Functions and operators on dates, times and intervals. The rows are PostgreSQL's.

- name: AT TIME ZONE changes between an instant and a wall clock
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, tz timestamptz, ts timestamp, d date)
    - INSERT INTO t VALUES (1,'2031-07-01 02:30:00+00','2031-07-01 02:30:00','2031-07-01')
  checks:
    - {sql: "SELECT CAST(tz AT TIME ZONE 'America/Lima' AS TIMESTAMP) FROM t", rows: [["2031-06-30 21:30:00"]]}
    - {sql: "SELECT tz AT TIME ZONE 'America/Lima' FROM t", rows: [["2031-06-30 21:30:00"]]}
    - {sql: "SELECT date_trunc('day', tz AT TIME ZONE 'America/Lima') FROM t", rows: [["2031-06-30 00:00:00"]]}
    - {sql: "SELECT extract(hour FROM ts AT TIME ZONE 'America/Lima') FROM t", rows: [[7]]}
    - {sql: "SELECT id FROM t WHERE ts = '2031-07-01 02:30:00+02'", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT date_trunc('month', d) FROM t", rows: [["2031-07-01 00:00:00+00:00"]]}

- name: intervals, their parts and PostgreSQL's patterns
  engines: [postgres]
  setup:
    - CREATE TABLE trip(id int, day date, start timestamp, stop timestamp, wait interval)
    - INSERT INTO trip VALUES (1,'2024-01-31','2024-01-31 08:30:09.25','2024-02-03 10:00:00','1 day 2 hours'),(2,'2024-02-10','2024-02-10 14:45:00','2024-02-10 15:00:00','30 hours')
  checks:
    - {sql: "SELECT to_char(day, 'YYYY-MM'), count(*) FROM trip GROUP BY 1", rows: [["2024-02", 1], ["2024-01", 1]]}
    - {sql: "SELECT id FROM trip WHERE day = to_date('10/02/2024', 'DD/MM/YYYY')", rows: [[2]], pushed: [WHERE]}
    - {sql: "SELECT id FROM trip WHERE stop - start > INTERVAL '1 day'", rows: [[1]]}
    - {sql: "SELECT id FROM trip WHERE wait < INTERVAL '30 hours'", rows: [[1]], files_lack: "intervals"}
    - {sql: "SELECT id FROM trip ORDER BY wait", rows: [[1], [2]], files_lack: "intervals"}
    - {sql: "SELECT id FROM trip WHERE start < day + INTERVAL '12 hours'", rows: [[1]]}
    - {sql: "SELECT start + id * INTERVAL '1 day' FROM trip WHERE id = 2", rows: [["2024-02-12 14:45:00"]]}
    - {sql: "SELECT extract(hour FROM stop - start), extract(day FROM age(stop, start)) FROM trip WHERE id = 1", rows: [[1, 3]]}
    - {sql: "SELECT extract(hour FROM start) + extract(minute FROM start) / 60 FROM trip", rows: [[8.5], [14.75]]}
    - {sql: "SELECT extract(second FROM start) FROM trip WHERE id = 1", rows: [[9.25]]}
    - {sql: "SELECT id FROM trip WHERE date(start) = day", rows: [[1], [2]], pushed: [WHERE]}
    - {sql: "SELECT start::text FROM trip WHERE id = 2", rows: [["2024-02-10 14:45:00"]]}

- name: the last day of 9999 as an open end
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, upto timestamp)
    - INSERT INTO t VALUES (1,'9999-12-31 23:59:59'),(2,'2020-01-02 00:00:00')
  checks:
    - {sql: "SELECT id FROM t WHERE upto = '9999-12-31 23:59:59'", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE upto > now()", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id, date_trunc('month', upto) FROM t", rows: [[1, "9999-12-01 00:00:00"], [2, "2020-01-01 00:00:00"]]}
    - {sql: "SELECT id, least(upto, now()) < now() FROM t", rows: [[1, false], [2, true]]}

- name: the year 0 is 1 BC
  engines: [mysql]
  setup: ["CREATE TABLE t(d date)", "INSERT INTO t VALUES ('0000-06-01'),('0001-06-01')"]
  postgres: ["CREATE TABLE t(d date)", "INSERT INTO t VALUES ('0001-06-01 BC'),('0001-06-01')"]
  checks:
    - {sql: "SELECT extract(year FROM d), count(*) FROM t GROUP BY 1", rows: [[-1, 1], [1, 1]]}

- name: stored intervals, and arithmetic on a timestamp
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, tz timestamptz, ts timestamp, d date)
    - INSERT INTO t VALUES (1,'2031-07-01 02:30:00+00','2031-07-01 02:30:00','2031-07-01')
    - CREATE TABLE j(id int, took interval)
    - INSERT INTO j VALUES (1,'36 hours'),(2,'1 day'),(3,'14 months')
  checks:
    - {sql: "SELECT id FROM j WHERE took > INTERVAL '1 day'", rows: [[1], [3]], files_lack: "intervals"}
    - {sql: "SELECT id FROM j WHERE took < INTERVAL '30 hours'", rows: [[2]], files_lack: "intervals"}
    - {sql: "SELECT extract(hour FROM ts - TIMESTAMP '2031-06-29 00:00:00') FROM t", rows: [[2]]}
    - {sql: "SELECT to_char(d, 'YYYY-MM') FROM t", rows: [["2031-07"]]}
    - {sql: "SELECT extract(second FROM ts + INTERVAL '1.5 seconds') FROM t", rows: [[1.5]]}
    - {sql: "SELECT to_date('03/04/2031', 'DD/MM/YYYY') FROM t", rows: [["2031-04-03"]]}
    - {sql: "SELECT ts + id * INTERVAL '1 day' FROM t", rows: [["2031-07-02 02:30:00"]]}

- name: elapsed time against an interval
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, began timestamp, ended timestamp)
    - INSERT INTO t VALUES (1,'2031-03-01 08:00:00','2031-03-04 08:00:00'),(2,'2031-03-01 08:00:00','2031-03-01 09:00:00')
  checks:
    - {sql: "SELECT id FROM t WHERE ended - began > INTERVAL '1 day'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE ended - began < INTERVAL '2 days'", rows: [[2]]}

- name: parts of a time after arithmetic or a change of zone
  engines: [postgres]
  setup:
    - CREATE TABLE trip(id int, day date, start timestamp, stop timestamp, paid timestamptz, wait interval)
    - INSERT INTO trip VALUES (1,'2024-01-31','2024-01-31 08:30:09.25','2024-02-03 10:00:00','2024-01-31 23:30:00+00','1 day 2 hours'),(2,'2024-02-10','2024-02-10 14:45:00','2024-02-10 15:00:00','2024-02-10 12:00:00+00','30 hours')
  checks:
    - {sql: "SELECT extract(hour FROM stop - start) FROM trip WHERE id = 1", rows: [[1]]}
    - {sql: "SELECT extract(hour FROM (paid AT TIME ZONE 'Asia/Tokyo')::timestamp) FROM trip WHERE id = 2", rows: [[21]]}
    - {sql: "SELECT extract(hour FROM start AT TIME ZONE 'Asia/Tokyo') FROM trip WHERE id = 2", rows: [[5]]}
    - {sql: "SELECT extract(day FROM age(stop, start)) FROM trip WHERE id = 1", rows: [[3]]}

- name: sums and means of differences keep days and hours apart
  engines: [postgres]
  setup:
    - CREATE TABLE shift(id int, start timestamp, stop timestamp)
    - INSERT INTO shift VALUES (1,'2024-01-01','2024-01-01 20:00'),(2,'2024-01-01','2024-01-02 20:00')
  checks:
    - {sql: "SELECT to_char(sum(stop - start), 'DD HH24:MI'), extract(day FROM sum(stop - start)) FROM shift", rows: [["01 40:00", 1]]}
    - {sql: "WITH z AS (SELECT avg(stop - start) mean FROM shift) SELECT extract(hour FROM mean), mean::text FROM z", rows: [[32, "32:00:00"]]}
    - {sql: "SELECT (sum(stop - start) OVER (ORDER BY id))::text FROM shift", rows: [["20:00:00"], ["1 day 40:00:00"]]}
    - {sql: "SELECT ((stop - start) + (stop - start))::text FROM shift", rows: [["40:00:00"], ["2 days 40:00:00"]]}
    - {sql: "SELECT coalesce(sum(stop - start), INTERVAL '0')::text FROM shift GROUP BY ROLLUP (id)", rows: [["20:00:00"], ["1 day 20:00:00"], ["1 day 40:00:00"]]}
    - {sql: "SELECT extract(epoch FROM sum(stop - start)) FROM shift, generate_series(1, 70000)", rows: [[16128000000]]}
    - {sql: "SELECT (start + INTERVAL '1 month - 1 day')::date FROM shift WHERE id = 1", rows: [["2024-01-31"]]}

- name: infinity as the end of a period
  engines: [postgres]
  setup:
    - CREATE TABLE period(id int, since date, until date, closed timestamptz)
    - INSERT INTO period VALUES (1,NULL,'9999-12-31',NULL),(2,'2024-01-01',NULL,'2024-03-01 00:00+00')
  checks:
    - {sql: "SELECT id FROM period WHERE DATE '9999-12-31' < coalesce(until, 'infinity')", rows: [[2]]}
    - {sql: "SELECT id FROM period WHERE DATE '1999-01-01' BETWEEN coalesce(since, '-infinity') AND coalesce(until, 'infinity'::date)", rows: [[1]]}
    - {sql: "SELECT id FROM period WHERE now() < coalesce(closed, 'infinity')", rows: [[1]]}
    - {sql: "SELECT id FROM period WHERE until < 'infinity' OR coalesce(until, 'infinity') = coalesce(closed, 'infinity')", rows: [[1]]}
    - {sql: "SELECT coalesce(until, 'infinity')::text FROM period", rows: [["9999-12-31"], ["infinity"]], error: "infinite date"}
