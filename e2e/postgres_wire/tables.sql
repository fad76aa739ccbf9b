CREATE TABLE orders(id int PRIMARY KEY, item varchar(20), price numeric(8,2), placed date);
INSERT INTO orders VALUES
    (1, 'canoe', 899.00, '2025-01-05'), (2, 'paddle', 64.50, '2025-02-10'), (3, NULL, 9.95, '2025-03-15');

CREATE TABLE numbers AS SELECT n FROM generate_series(1, 20000) n;

CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
CREATE TABLE typed(
    id int PRIMARY KEY, small smallint, big bigint, price numeric(8,2), wide numeric(50,5), free numeric,
    single real, twice float8, yes bool, word text, short varchar(8), padded char(3), data bytea,
    day date, clock time, ts timestamp, ts3 timestamp(3), tz timestamptz, span interval,
    key uuid, doc json, docb jsonb, feeling mood, host inet, net cidr, mac macaddr,
    bits bit(3), more_bits varbit, zoned timetz, markup xml,
    ints int[], words text[], shorts varchar(4)[], prices numeric(5,1)[], keys uuid[], times timestamptz[], blobs bytea[],
    counts int4range, amounts numrange, days daterange, stay tsrange, visit tstzrange
);
INSERT INTO typed VALUES (
    1, -32768, 9223372036854775807, -64.50, 123456789012345678901234567890123456789012345.00001, 0.1234567890123456789012345,
    0.1, 1e23, true, E'été "q", \\ \t\n', 'abc', 'xyz', '\x00ff5c',
    '2025-02-10', '12:30:00.000001', '2025-02-10 12:30:00.25', '1999-12-31 23:59:59.999', '2025-07-10 12:30:00.25Z', '1 year -2 days 03:04:05.6',
    'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', '{"b": 1,  "a": [true]}', '{"b": 1.50, "a": [null]}', 'glad', '10.0.0.1', '2001:db8::/32', '08:00:2b:01:02:03',
    '101', '1000000011', '04:05:06.5-08:30', '<a>b</a>',
    '{1,NULL,3}', '{"a b","",NULL,"NULL","{"}', '{ab}', '{1.0,-2.5}', '{a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11}', '{2025-01-01 00:00Z}', '{"\\x01"}',
    '[1,5)', '(1.50,)', '[2025-01-01,infinity)', '[2025-01-01 10:00,2025-01-02)', '[2025-01-01 10:00Z,2025-07-02 00:00Z]'
), (
    2, 7, -1, 0, 0, 10000,
    'NaN', '-Infinity', false, '', '', 'abc', '',
    '0044-03-15 BC', '00:00', '0001-01-01', '2000-01-01', '1883-01-01 00:00Z', '0',
    '00000000-0000-0000-0000-000000000000', 'null', '[]', 'sad', '::1/64', '10.1.0.0/16', 'ff:ff:ff:ff:ff:ff',
    '000', '', '00:00+00', '',
    '{}', '{}', '{}', '{}', '{}', '{}', '{}',
    'empty', '(,)', '(,2025-01-01)', 'empty', '(,infinity]'
);
INSERT INTO typed(id) VALUES (3);
ANALYZE;
