# Integer arithmetic, casts and aggregates.

- name: integer division
  engines: [postgres, mysql, sqlite]
  setup: ["CREATE TABLE t(n int)", "INSERT INTO t VALUES (7),(-7),(6)"]
  checks:
    - {sql: "SELECT n FROM t WHERE n / 2 = 3", rows: [[6], [7]]}
    - {sql: "SELECT n FROM t WHERE n / 2 = -3", rows: [[-7]]}
    - {sql: "SELECT n / 2.0 FROM t WHERE n = 7", rows: [[3.5]]}

- name: an average keeps its digits
  engines: [postgres, mysql, sqlite]
  setup: ["CREATE TABLE t(n int)", "INSERT INTO t VALUES (0),(0),(1)"]
  checks:
    - {sql: "SELECT avg(n) * 3000000 FROM t", rows: [[1000000]], postgres: "SELECT avg(CAST(n AS FLOAT8)) * 3000000 FROM t"}
    - {sql: "SELECT sum(n), avg(n), count(n) FROM t WHERE n > 9", rows: [[null, null, 0]]}

- name: unsigned integers, and tinyint(1) is a number
  engines: [mysql]
  setup: ["CREATE TABLE t(i int unsigned, x tinyint(1))", "INSERT INTO t VALUES (4000000000,42),(1,-3)"]
  postgres: ["CREATE TABLE t(i bigint, x smallint)", "INSERT INTO t VALUES (4000000000,42),(1,-3)"]
  checks:
    - {sql: "SELECT max(i) - 4000000001, sum(x) FROM t", rows: [[-1, 39]]}

- name: remainders, signs and bits
  setup: ["CREATE TABLE t(n int, d int)", "INSERT INTO t VALUES (7,-2),(-7,2),(6,0),(NULL,1)"]
  checks:
    - {sql: "SELECT n FROM t WHERE n % 2 = -1", rows: [[-7]]}
    - {sql: "SELECT n / nullif(d, 0), n % nullif(d, 0) FROM t", rows: [[-3, 1], [-3, -1], [null, null], [null, null]]}
    - {sql: "SELECT n FROM t WHERE CASE WHEN d = 0 THEN 0 ELSE n / d END = 0", rows: [[6]]}
    - {sql: "SELECT n FROM t WHERE n - -1 = 8 AND - -n = 7", rows: [[7]]}
    - {sql: "SELECT n FROM t WHERE n - (d - 1) = 10 AND n / (4 / nullif(d, 0)) = -3", rows: [[7]]}
    - {sql: "SELECT n FROM t WHERE n > 6.5", rows: [[7]]}
    - {sql: "SELECT n FROM t WHERE n IN (6.5, 7.0)", rows: [[7]]}
    - {sql: "SELECT count(*) FROM t WHERE n < 3000000000", rows: [[3]]}
    - {sql: "SELECT n FROM t WHERE n = '7'", rows: [[7]]}
    - {sql: "SELECT n FROM t WHERE CAST(n AS VARCHAR) < '6'", rows: [[-7]]}
    - {sql: "SELECT greatest(n, d), least(n, d) FROM t WHERE d = 1", rows: [[1, 1]]}
    - {sql: "SELECT DISTINCT n & 3, n | 8, n # 5, n << 2, n >> 1, abs(n), power(n, 2) FROM t", rows: [[null, null, null, null, null, null, null], [3, 15, 2, 28, 3, 7, 49.0], [1, -7, -4, -28, -4, 7, 49.0], [2, 14, 3, 24, 3, 6, 36.0]]}
    - {sql: "SELECT n / d FROM t", error: zero}

- name: the largest integers
  setup:
    - CREATE TABLE t(id int, s smallint, i int, b bigint)
    - INSERT INTO t VALUES (1,32767,2147483647,9007199254740993),(2,32767,2147483647,9007199254740992),(3,-32768,-2147483648,-9223372036854775808),(4,0,0,9223372036854775807)
  checks:
    - {sql: "SELECT id FROM t WHERE b = 9007199254740993", rows: [[1]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE b = -9223372036854775808", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE i = -2147483648 AND s = -32768", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE b < 9223372036854775808 AND b > 9223372036854775806", rows: [[4]]}
    - {sql: "SELECT id FROM t WHERE CAST(b AS DOUBLE PRECISION) = 9007199254740992", rows: [[1], [2]]}
    - {sql: "SELECT id FROM t WHERE i + 1 > 2147483647", rows: [[1], [2]], postgres: "SELECT id FROM t WHERE CAST(i AS BIGINT) + 1 > 2147483647"}
    - {sql: "SELECT id FROM t WHERE s * 100000 > 3000000000", rows: [[1], [2]], postgres: "SELECT id FROM t WHERE CAST(s AS BIGINT) * 100000 > 3000000000"}
    - {sql: "SELECT id FROM t WHERE CAST(i AS BIGINT) * i > 4000000000", rows: [[1], [2], [3]]}
    - {sql: "SELECT sum(s), sum(i), sum(b) FROM t WHERE id < 3", rows: [[65534, 4294967294, 18014398509481985]]}
    - {sql: "SELECT sum(b) / 2, sum(i) / 4 FROM t WHERE id < 3", rows: [[9007199254740992.5, 1073741823]]}
    - {sql: "SELECT min(b), max(b) FROM t", rows: [[-9223372036854775808, 9223372036854775807]]}
    - {sql: "SELECT id FROM t WHERE TRY_CAST(i AS SMALLINT) IS NULL", rows: [[1], [2], [3]], postgres: "SELECT id FROM t WHERE i NOT BETWEEN -32768 AND 32767"}
