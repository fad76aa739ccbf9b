# JSON from each source that has a type for it.

- name: a field of jsonb, and equality by value
  engines: [postgres]
  setup:
    - CREATE TABLE t(id int, doc jsonb)
    - INSERT INTO t VALUES (1,'{"kind":"tea","n":2}'),(2,'{"kind":"jam"}')
  checks:
    - {sql: "SELECT doc ->> 'kind' FROM t", rows: [["tea"], ["jam"]]}
    - {sql: "SELECT id FROM t WHERE doc = '{\"kind\":\"jam\"}'", rows: [[2]]}
    - {sql: "SELECT id FROM t WHERE doc = '{\"n\":2.0,\"kind\":\"tea\"}'", rows: [[1]]}
    - {sql: "SELECT id FROM t WHERE doc ? 'n' AND doc @> '{\"kind\":\"tea\"}'", rows: [[1]]}

- name: a json column takes the operators of jsonb too
  engines: [postgres, mysql, sqlite]
  setup:
    - CREATE TABLE t(id int, doc json)
    - INSERT INTO t VALUES (1,'{"kind":"tea","tags":["hot","green"]}'),(2,'{"kind":null}'),(3,NULL)
  checks:
    - {sql: "SELECT id, doc ->> 'kind' FROM t", rows: [[1, "tea"], [2, null], [3, null]]}
    - {sql: "SELECT id, tag FROM t, json_array_elements_text(doc -> 'tags') tag", rows: [[1, "hot"], [1, "green"]]}
    - {sql: "SELECT id FROM t WHERE doc ? 'tags'", rows: [[1]], postgres: "SELECT id FROM t WHERE doc::jsonb ? 'tags'"}
