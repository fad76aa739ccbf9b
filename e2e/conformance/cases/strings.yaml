# String literals, patterns and functions.

- name: quotes and backslashes stay text
  engines: [postgres, sqlite]
  setup:
    - CREATE TABLE t(id int, s text)
    - INSERT INTO t VALUES (1,'d''or'),(2,'x\ny'),(3,'z\'),(4,'a\''b'),(5,'say "hi"')
  checks:
    - {sql: "SELECT id FROM t WHERE s IN ('d''or', 'x\\ny', 'z\\')", rows: [[1], [2], [3]]}
    - {sql: "SELECT id FROM t WHERE s = 'a\\''b' OR s = 'say \"hi\"'", rows: [[4], [5]]}

- name: a function of the same name that means something else
  engines: [mysql]
  setup: ["CREATE TABLE t(a varchar(9) CHARACTER SET utf8mb4, b varchar(9))", "INSERT INTO t VALUES (' é ', NULL)"]
  checks:
    - {sql: "SELECT concat(trim(a), b) FROM t", rows: [[é]]}
    - {sql: "SELECT length(a), a || 'x' FROM t", rows: [[3, " é x"]]}

- name: literals that look like syntax
  engines: [postgres, sqlite]
  setup:
    - CREATE TABLE t(id int, s text)
    - INSERT INTO t VALUES (1,'$1'),(2,'?'),(3,'--'),(4,'/* x'),(5,';'),(6,''),(7,'$$'),(8,'%s'),(9,'{a,b}'),(10,'😀'),(11,'NULL')
  checks:
    - {sql: "SELECT id FROM t WHERE s IN ('$1', '?', '--', '/* x', ';')", rows: [[1], [2], [3], [4], [5]], pushed: [WHERE]}
    - {sql: "SELECT id FROM t WHERE s IN ('', '$$', '%s', '{a,b}', '😀', 'NULL')", rows: [[6], [7], [8], [9], [10], [11]]}
    - {sql: "SELECT id FROM t WHERE s = 'x'' OR ''1'' = ''1'", rows: []}
    - {sql: "SELECT count(*) FROM t WHERE s <> ';' || chr(10)", rows: [[11]]}
    - {sql: "SELECT count(*) FROM t WHERE s = ';' || chr(0)", rows: [[0]], unverified: "PostgreSQL's text cannot hold a zero byte"}
    - {sql: "SELECT id FROM t WHERE s > '～'", rows: [[10]]}

- name: patterns
  engines: [postgres, sqlite]
  setup:
    - CREATE TABLE t(id int, s text, p text)
    - INSERT INTO t VALUES (1,'50%','50\%'),(2,'500','50\%'),(3,'a_b','A%'),(4,'axb','a_b'),(5,'a\b','a\\b'),(6,'AXB','a%'),(7,'a*b','a*b'),(8,'a[b]','a[b]'),(9,'é','_'),(10,'É','é'),(11,NULL,'%'),(12,'a?b',NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE s LIKE 'ax%'", rows: [[4]]}
    - {sql: "SELECT id FROM t WHERE s LIKE '%X%'", rows: [[6]]}
    - {sql: "SELECT id FROM t WHERE s LIKE '50\\%'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE s LIKE 'a\\_b'", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE s LIKE 'a\\\\b'", rows: [[5]]}
    - {sql: "SELECT id FROM t WHERE s LIKE 'a\\_%' ESCAPE '\\'", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE s LIKE 'a_b'", rows: [[3], [4], [5], [7], [12]]}
    - {sql: "SELECT id FROM t WHERE s LIKE 'a*%' OR s LIKE '%[b]' OR s LIKE '%?_'", rows: [[7], [8], [12]]}
    - {sql: "SELECT id FROM t WHERE s LIKE '_'", rows: [[9], [10]]}
    - {sql: "SELECT id FROM t WHERE s NOT LIKE 'a%'", rows: [[1], [2], [6], [9], [10]]}
    - {sql: "SELECT id FROM t WHERE s LIKE p", rows: [[1], [4], [5], [7], [8], [9]]}
    - {sql: "SELECT id FROM t WHERE s ILIKE 'ax_'", rows: [[4], [6]]}
    - {sql: "SELECT id FROM t WHERE s ILIKE 'é'", rows: [[9], [10]]}
    - {sql: "SELECT count(*) FROM t WHERE s NOT ILIKE 'É%'", rows: [[9]]}
    - {sql: "SELECT id FROM t WHERE starts_with(s, 'a_')", rows: [[3]]}
    - {sql: "SELECT id FROM t WHERE ends_with(s, '%')", rows: [[1]], postgres: "SELECT id FROM t WHERE right(s, 1) = '%'"}
    - {sql: "SELECT id FROM t WHERE s ~ '^\\d+$'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE s ~ '\\yb'", rows: [[5], [7], [8], [12]]}
    - {sql: "SELECT id FROM t WHERE s ~* '^é'", rows: [[9], [10]]}
    - {sql: "SELECT id FROM t WHERE s LIKE '%\\'", rows: [], error: "escape"}
    - {sql: "SELECT id FROM t WHERE s LIKE 'a\\xb'", rows: [[4]]}

- name: letter case beyond ASCII
  engines: [postgres, sqlite]
  setup:
    - CREATE TABLE t(id int, s text)
    - INSERT INTO t VALUES (1,'straße'),(2,'ÉCOLE'),(3,'İ'),(4,'ΟΔΟΣ'),(5,'ǆ'),(6,'K'),(7,'k')
  checks:
    - {sql: "SELECT id FROM t WHERE upper(s) = 'STRAßE'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE lower(s) = 'école'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE lower(s) = 'οδοσ'", rows: [[4]]}
    - {sql: "SELECT length(lower(s)) FROM t WHERE id = 3", rows: [[1]]}
    - {sql: "SELECT lower(s), upper(s), initcap(s), count(*) FROM t GROUP BY 1, 2, 3", rows: [["i", "İ", "İ", 1], ["k", "K", "K", 2], ["straße", "STRAßE", "Straße", 1], ["ǆ", "Ǆ", "Ǆ", 1], ["οδοσ", "ΟΔΟΣ", "Οδοσ", 1], ["école", "ÉCOLE", "École", 1]]}
    - {sql: "SELECT id FROM t WHERE s ILIKE 'k' OR s ILIKE 'i' OR s ILIKE '%σ'", rows: [[3], [4], [6], [7]]}
    - {sql: "SELECT id FROM t WHERE s || '' ILIKE ANY (ARRAY['i', 'STRAßE'])", rows: [[1], [3]]}
    - {sql: "SELECT id FROM t WHERE 'i' ILIKE ANY (ARRAY[s, 'x'])", rows: [[3]]}

- name: the edges of string functions
  engines: [postgres, mysql, sqlite]
  setup:
    - CREATE TABLE t(id int, s varchar(20), n int)
    - INSERT INTO t VALUES (1,'héllo',0),(2,'  pad  ',-2),(3,'',1),(4,NULL,2),(5,'a,b,,c',9),(6,'héllo',NULL)
  checks:
    - {sql: "SELECT id FROM t WHERE substr(s, 2, 2) = 'él'", rows: [[1], [6]]}
    - {sql: "SELECT id FROM t WHERE substr(s, 0, 2) = 'h'", rows: [[1], [6]]}
    - {sql: "SELECT id FROM t WHERE substr(s, -2) = 'héllo'", rows: [[1], [6]]}
    - {sql: "SELECT id FROM t WHERE substring(s FROM -1 FOR 4) = 'hé'", rows: [[1], [6]]}
    - {sql: "SELECT id FROM t WHERE substr(s, 9) = ''", rows: [[1], [2], [3], [5], [6]]}
    - {sql: "SELECT id FROM t WHERE length(s) = 5 AND octet_length(s) = 6", rows: [[1], [6]]}
    - {sql: "SELECT id FROM t WHERE s || 'x' IS NULL", rows: [[4]]}
    - {sql: "SELECT id FROM t WHERE concat(s, 'x') = 'x'", rows: [[3], [4]]}
    - {sql: "SELECT id FROM t WHERE strpos(s, 'l') = 3 AND strpos(s, '') = 1", rows: [[1], [6]]}
    - {sql: "SELECT id FROM t WHERE trim(s) = 'pad' AND ltrim(s) = 'pad  '", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE btrim(s, 'oh') = 'éll'", rows: [[1], [6]]}
    - {sql: "SELECT id FROM t WHERE left(s, -2) = 'hél' AND right(s, -2) = 'llo'", rows: [[1], [6]]}
    - {sql: "SELECT DISTINCT substr(s, n), substr(s, n, 3), left(s, n), right(s, n) FROM t", rows: [[null, null, null, null], ["", "", "a,b,,c", "a,b,,c"], ["", "", "", ""], ["  pad  ", "", "  pad", "pad  "], ["héllo", "hé", "", ""]]}
    - {sql: "SELECT DISTINCT replace(s, '', 'x'), replace(s, 'l', ''), reverse(s), ascii(s) FROM t", rows: [[null, null, null, null], ["héllo", "héo", "olléh", 104], ["a,b,,c", "a,b,,c", "c,,b,a", 97], ["", "", "", 0], ["  pad  ", "  pad  ", "  dap  ", 32]]}
    - {sql: "SELECT DISTINCT lpad(s, abs(n), 'ab'), rpad(s, 7), repeat(s, n), split_part(s, ',', 3) FROM t", rows: [[null, null, null, null], ["a", "       ", "", ""], ["  ", "  pad  ", "", ""], [null, "héllo  ", null, ""], ["", "héllo  ", "", ""], ["abaa,b,,c", "a,b,,c ", "a,b,,ca,b,,ca,b,,ca,b,,ca,b,,ca,b,,ca,b,,ca,b,,ca,b,,c", ""]]}
    - {sql: "SELECT DISTINCT concat_ws('-', s, n), s || n, translate(s, 'él', 'e'), md5(s) FROM t", rows: [["a,b,,c-9", "a,b,,c9", "a,b,,c", "e25525e3d41f57be29ab0ecf3365ba14"], ["-1", "1", "", "d41d8cd98f00b204e9800998ecf8427e"], ["héllo", null, "heo", "be50e8478cf24ff3595bc7307fb91b50"], ["héllo-0", "héllo0", "heo", "be50e8478cf24ff3595bc7307fb91b50"], ["  pad  --2", "  pad  -2", "  pad  ", "ff65a08b378189d94bfd3f019d2821eb"], ["2", null, null, null]]}
