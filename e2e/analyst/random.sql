-- Stand-ins for random numbers. They are functions of a row number, so the data never changes.
CREATE FUNCTION pg_temp.pick(salt text, i bigint, n int) RETURNS int IMMUTABLE
RETURN ('x' || substr(md5(salt || i), 1, 7))::bit(28)::int % n;

CREATE FUNCTION pg_temp.scaled(n int) RETURNS int IMMUTABLE
RETURN n * current_setting('app.scale')::int;

-- A table has one block of rows for each unit of scale. These two pick among the first n rows of a block.
CREATE FUNCTION pg_temp.spread(salt text, i bigint, n int, block int) RETURNS int IMMUTABLE
RETURN pg_temp.pick(salt, i, n) + block * pg_temp.pick('block' || salt, i, pg_temp.scaled(1));

-- A tenth of the picks fall in the first thousandth of the blocks.
CREATE FUNCTION pg_temp.skewed(salt text, i bigint, n int, block int) RETURNS int IMMUTABLE
RETURN pg_temp.pick(salt, i, n)
    + block * floor(pg_temp.scaled(1) * (pg_temp.pick('block' || salt, i, 1000000) / 1e6::float8) ^ 3)::int;
