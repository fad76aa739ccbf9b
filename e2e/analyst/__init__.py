"""An application's two databases, and the queries that an analyst writes over them."""

import re
from pathlib import Path

FOLDER = Path(__file__).parent
SCHEMAS = {"app": ["core", "shop", "tracking"], "back_office": ["finance", "crm"]}
# For a reference: we print a numeric without a scale with no trailing zeros, also inside text.
TRIM_NUMERICS = """DO $$ DECLARE it record; BEGIN
    FOR it IN SELECT * FROM information_schema.columns
        WHERE data_type = 'numeric' AND numeric_scale IS NULL AND table_schema <> 'pg_catalog'
    LOOP
        EXECUTE format('UPDATE %I.%I SET %I = trim_scale(%3$I)',
            it.table_schema, it.table_name, it.column_name);
    END LOOP;
END $$"""


def read_queries(*files: Path) -> dict[str, str]:
    """By `FILE.NAME`. A comment above each query gives its name."""
    return {
        f"{file.stem}.{name}": sql
        for file in files
        for name, sql in re.findall(r"^-- (\w+)\n(.*?);$", file.read_text(), re.M | re.S)
    }


QUERIES = read_queries(*sorted(FOLDER.glob("queries/*.sql")))


def generate(*databases: str, scale: int = 1) -> list[str]:
    """Statements for one session. At scale 1 both databases have about 5,400 rows in all."""
    scripts = ((FOLDER / f"{name}.sql").read_text() for name in ("random", *databases))
    return ["SET timezone = 'UTC'", f"SET app.scale = {scale}", *scripts]
