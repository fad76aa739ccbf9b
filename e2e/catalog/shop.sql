-- It has only what the catalog carries, so a tool must say the same of it here and in PostgreSQL.
CREATE SCHEMA shop;
CREATE SCHEMA crm;
SET search_path = shop;

CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');

CREATE TABLE crm.customers (
    id integer PRIMARY KEY,
    name varchar(40) NOT NULL,
    email text UNIQUE,
    country char(2)
);
COMMENT ON TABLE crm.customers IS 'People who have ordered';
COMMENT ON COLUMN crm.customers.email IS 'Where receipts go';
COMMENT ON COLUMN crm.customers.country IS 'Two letters';

CREATE TABLE orders (
    id bigint CONSTRAINT order_number PRIMARY KEY,
    customer integer NOT NULL REFERENCES crm.customers ON DELETE CASCADE,
    placed timestamptz(3),
    total numeric(12, 2),
    felt mood
);
CREATE INDEX by_customer ON orders (customer, placed);
COMMENT ON TABLE orders IS 'One row for each "checkout", it''s true';
COMMENT ON COLUMN orders.total IS 'In euros, with tax: €';

CREATE TABLE "Order lines" (
    "Line" smallint,
    "order" bigint REFERENCES orders ON UPDATE RESTRICT ON DELETE SET NULL,
    item text,
    PRIMARY KEY ("order", "Line")
);
CREATE UNIQUE INDEX one_of_each ON "Order lines" (item, "order");

CREATE TABLE returns (
    line smallint,
    of_order bigint,
    FOREIGN KEY (line, of_order) REFERENCES "Order lines" ("Line", "order")
);

CREATE TABLE kinds (
    flag boolean, small real, large double precision, exact numeric, bytes bytea, day date,
    clock time, moment timestamp, span interval, key uuid, doc json, tree jsonb, address inet,
    numbers integer[], words varchar(5)[], moods mood[], period daterange, short varchar
);

CREATE TABLE visits (day date NOT NULL, page text) PARTITION BY RANGE (day);
CREATE TABLE visits_2030 PARTITION OF visits FOR VALUES FROM ('2030-01-01') TO ('2031-01-01');
CREATE TABLE visits_other PARTITION OF visits DEFAULT;

CREATE VIEW large_orders AS SELECT id, total FROM orders WHERE total > 100;
COMMENT ON VIEW large_orders IS 'Over a hundred';
CREATE MATERIALIZED VIEW daily AS SELECT day, count(*) FROM visits GROUP BY 1;

INSERT INTO crm.customers VALUES (1, 'Ann', 'ann@x', 'NO'), (2, 'Bo', NULL, 'SE');
INSERT INTO orders VALUES
    (10, 1, '2030-01-02 03:04:05.678+00', 120.50, 'glad'), (11, 2, NULL, 9.99, 'sad'), (12, 1, NULL, NULL, NULL);
INSERT INTO "Order lines" VALUES (1, 10, 'canoe'), (2, 10, 'paddle');
INSERT INTO kinds VALUES (
    true, 1.5, 2.25, 3.125, '\x00ff', '2030-01-02', '03:04:05', '2030-01-02 03:04:05', '1 day 02:00',
    '00000000-0000-0000-0000-000000000001', '{"a": 1}', '{"b": [2]}', '10.0.0.1', '{1,NULL}', '{a,"b c"}',
    '{sad,glad}', '[2030-01-01,2030-02-01)', 'x'
);
INSERT INTO visits VALUES ('2030-05-05', '/'), ('1999-01-01', '/old');
ANALYZE;
