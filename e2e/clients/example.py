import os
from pathlib import Path

from adbc_driver_flightsql import DatabaseOptions, dbapi

options = {
    "username": "alice",
    "password": os.environ["PASSWORD"],
    DatabaseOptions.TLS_ROOT_CERTS.value: Path("ca.pem").read_text(),
    DatabaseOptions.WITH_COOKIE_MIDDLEWARE.value: "true",  # needed for SET
}
with dbapi.connect(f"grpc+tls://{os.environ['ADDRESS']}", db_kwargs=options) as connection:
    for field in connection.adbc_get_table_schema("orders", db_schema_filter="shop"):
        print(field.name)

    with connection.cursor() as cursor:
        cursor.execute("SET timeout = '5m'")
        cursor.execute("SELECT item FROM shop.orders WHERE id = ?", (2,))
        for (item,) in cursor.fetchall():
            print(item)

        # Closing the cursor cancels its query.
        cursor.execute("SELECT * FROM generate_series(1, 1000000000000)").fetchone()
