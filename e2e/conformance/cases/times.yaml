# Dates, times and time zones.

- name: zero dates are NULL
  engines: [mysql]
  setup:
    - SET sql_mode=''
    - CREATE TABLE t(id int, d date)
    - INSERT INTO t VALUES (1,'0000-00-00'),(2,'2031-05-00'),(3,'2031-05-06')
  postgres: ["CREATE TABLE t(id int, d date)", "INSERT INTO t VALUES (1,NULL),(2,NULL),(3,'2031-05-06')"]
  checks:
    - {sql: "SELECT id FROM t WHERE d IS NULL", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE d < DATE '2040-01-01'", rows: [[3]]}

- name: the server's time zone changes nothing
  engines: [mysql]
  setup: ["SET time_zone='+00:00'", "CREATE TABLE t(ts timestamp NULL)", "INSERT INTO t VALUES ('2030-06-01 22:00:00')"]
  postgres: ["CREATE TABLE t(ts timestamptz)", "INSERT INTO t VALUES ('2030-06-01 22:00:00+00')"]
  checks:
    - {sql: "SELECT count(*) FROM t WHERE ts < TIMESTAMP '2030-06-02 00:00:00'", rows: [[1]]}

- name: dates, their parts and their arithmetic
  engines: [postgres, mysql, sqlite]
  setup:
    - CREATE TABLE t(id int, d date)
    - INSERT INTO t VALUES (1,'2032-01-31'),(2,'2032-02-29'),(3,'2027-01-03'),(4,'1969-12-31'),(5,'1001-01-01'),(6,NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE d < DATE '1970-01-01'", rows: [[4], [5]]}
    - {sql: "SELECT id FROM t WHERE d = '2032-02-29'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE d + INTERVAL '1 month' = DATE '2032-02-29'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE d - INTERVAL '1 year' = DATE '2031-02-28'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE extract(year FROM d) / 10 BETWEEN 196 AND 197", rows: [[4]]}
    - {sql: "SELECT id FROM t WHERE extract(dow FROM d) = 0 AND id < 5", rows: [[2], [3]]}
    - {sql: "SELECT id FROM t WHERE extract(week FROM d) = 53", rows: [[3]]}
    - {sql: "SELECT extract(year FROM d), count(*) FROM t WHERE id < 4 GROUP BY 1", rows: [[2032, 2], [2027, 1]]}
    - {sql: "SELECT min(d), max(d) FROM t", rows: [["1001-01-01", "2032-02-29"]]}
    - {sql: "SELECT id FROM t WHERE CAST(d AS VARCHAR) LIKE '2032-%'", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE id < 5 AND d >= TIMESTAMP '2032-01-31 00:00:01'", rows: [[2]]}
    - {sql: "SELECT count(*) FROM t WHERE d > DATE '0001-01-01' - INTERVAL '2 years'", rows: [[5]]}
    - {sql: "SELECT count(*) FROM t WHERE d < DATE '9999-12-31' + INTERVAL '2 days'", rows: [[5]]}
    - {sql: "SELECT DISTINCT extract(quarter FROM d), extract(doy FROM d), extract(isodow FROM d), extract(epoch FROM d) FROM t", rows: [[null, null, null, null], [1, 60, 7, 1961625600], [1, 31, 6, 1959120000], [1, 1, 4, -30578688000], [1, 3, 7, 1798934400], [4, 365, 3, -86400]]}
    - {sql: "SELECT DISTINCT d + INTERVAL '36 hours', d + 1, d - DATE '2000-01-01' FROM t", rows: [[null, null, null], ["2027-01-04 12:00:00", "2027-01-04", 9864], ["1970-01-01 12:00:00", "1970-01-01", -10958], ["2032-02-01 12:00:00", "2032-02-01", 11718], ["2032-03-01 12:00:00", "2032-03-01", 11747], ["1001-01-02 12:00:00", "1001-01-02", -364877]]}

- name: years before the first
  engines: [postgres]
  setup: ["CREATE TABLE t(id int, d date)", "INSERT INTO t VALUES (1,'0001-06-01 BC'),(2,'0044-03-15 BC'),(3,'12000-01-01')"]
  checks:
    - {sql: "SELECT id FROM t WHERE extract(year FROM d) = -1", rows: [[1]]}
    - {sql: "SELECT extract(year FROM d), count(*) FROM t GROUP BY 1", rows: [[-1, 1], [-44, 1], [12000, 1]]}
    - {sql: "SELECT DISTINCT CAST(d AS VARCHAR) FROM t", rows: [["12000-01-01"], ["0044-03-15 BC"], ["0001-06-01 BC"]]}

- name: timestamps in a database whose own settings differ
  engines: [postgres]
  setup:
    - DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET timezone = ''Asia/Tokyo''', current_database()); END $$
    - DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET datestyle = ''SQL, DMY''', current_database()); END $$
    - CREATE TABLE t(id int, ts timestamp, tz timestamptz)
    - INSERT INTO t VALUES (1,'2030-06-01 22:00:00','2030-06-01 22:00:00+00'),(2,'1969-12-31 23:59:59.999999','2030-06-02 09:00:00.5+09'),(3,NULL,NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE tz < TIMESTAMP '2030-06-02 00:00:00'", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE tz = TIMESTAMPTZ '2030-06-02 00:00:00+02:00'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE ts = tz", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE CAST(tz AS DATE) = DATE '2030-06-01'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE CAST(ts AS DATE) = DATE '1969-12-31'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE extract(hour FROM tz) = 22", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE date_trunc('day', tz) = TIMESTAMP '2030-06-01 00:00:00'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE ts > TIMESTAMP '1969-12-31 23:59:59.999998' AND id = 2", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE ts < TIMESTAMP '2030-06-01 22:00:00.0000004'", rows: [[2]]}
    - {sql: "SELECT DISTINCT extract(second FROM ts), extract(millisecond FROM tz), extract(epoch FROM ts) FROM t", rows: [[null, null, null], [0, 0, 1906581600], [59.999999, 500, -0.000001]]}
    - {sql: "SELECT DISTINCT date_trunc('week', ts), date_trunc('quarter', tz), date_trunc('second', ts) FROM t", rows: [[null, null, null], ["1969-12-29 00:00:00", "2030-04-01 00:00:00+00:00", "1969-12-31 23:59:59"], ["2030-05-27 00:00:00", "2030-04-01 00:00:00+00:00", "2030-06-01 22:00:00"]]}
    - {sql: "SELECT DISTINCT CAST(ts AS VARCHAR), CAST(tz AS VARCHAR), CAST(tz AS TIME) AS at, to_char(ts, '%Y') FROM t", rows: [[null, null, null, null], ["1969-12-31 23:59:59.999999", "2030-06-02 00:00:00.5+00", "00:00:00.500000", "1969"], ["2030-06-01 22:00:00", "2030-06-01 22:00:00+00", "22:00:00", "2030"]], postgres: "SELECT DISTINCT CAST(ts AS VARCHAR), CAST(tz AS VARCHAR), CAST(tz AS TIME) AS at, to_char(ts, 'YYYY') FROM t"}
    - {sql: "SELECT DISTINCT extract(hour FROM tz AT TIME ZONE 'America/Lima'), extract(hour FROM ts AT TIME ZONE '+02:00') FROM t", rows: [[null, null], [19, 1], [17, 0]]}
    - {sql: "SELECT DISTINCT tz + INTERVAL '1 month 1 day', ts - INTERVAL '90 minutes', extract(epoch FROM tz - ts) FROM t", rows: [[null, null, null], ["2030-07-03 00:00:00.500000+00:00", "1969-12-31 22:29:59.999999", 1906588800.500001], ["2030-07-02 22:00:00+00:00", "2030-06-01 20:30:00", 0]]}

- name: intervals and times of day
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, i interval, at time)
    - INSERT INTO t VALUES (1,'1 month','23:30'),(2,'30 days','00:00:00.000001'),(3,'720 hours',NULL),(4,'40 days','12:00')
  checks:
    - {sql: "SELECT id FROM t WHERE i = INTERVAL '30 days'", rows: [[1], [2], [3]]}
    - {sql: "SELECT count(DISTINCT i) FROM t", rows: [[2]]}
    - {sql: "SELECT count(*) FROM t a JOIN t b ON a.i = b.i", rows: [[10]]}
    - {sql: "SELECT id FROM t ORDER BY i DESC LIMIT 1", rows: [[4]]}
    - {sql: "SELECT id FROM t WHERE at > TIME '00:00:00' AND at < TIME '12:00:00'", rows: [[2]]}

- name: timestamps written in several ways
  engines: [sqlite]
  setup:
    - CREATE TABLE t(id int, ts timestamp)
    - INSERT INTO t VALUES (1,'2030-06-01 22:00:00'),(2,'2030-06-01T22:00:00'),(3,'2030-06-01 22:00:00.000'),(4,'2030-06-01T09:00:00')
  checks:
    - {sql: "SELECT id FROM t WHERE ts = TIMESTAMP '2030-06-01 22:00:00'", rows: [[1], [2], [3]]}
    - {sql: "SELECT count(DISTINCT ts), min(ts) FROM t", rows: [[2, "2030-06-01 09:00:00"]]}
    - {sql: "SELECT id FROM t ORDER BY ts LIMIT 1", rows: [[4]]}
