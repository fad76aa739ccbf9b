"""Uses Superset's own API as a person's browser would, and prints its answers as JSON.

It runs in Superset's venv. The argument is the database's URL.
"""

import json
import sys
from typing import Any

import flask_migrate
from superset.app import create_app

LOGIN = {"username": "admin", "password": "admin-secret"}


def main(url: str) -> None:
    app = create_app()
    with app.app_context():
        flask_migrate.upgrade()
        app.appbuilder.add_permissions(update_perms=True)
        users = app.appbuilder.sm
        users.sync_role_definitions()
        users.add_user(
            "admin", "A", "B", "admin@example.com", users.find_role("Admin"), LOGIN["password"]
        )
    browser = app.test_client()
    headers: dict[str, str] = {}

    def call(path: str, body: object = None) -> Any:
        method = "GET" if body is None else "POST"
        response = browser.open(f"/api/v1/{path}", method=method, json=body, headers=headers)
        assert response.status_code < 300, f"{path}: {response.text}"
        return response.json

    token = call("security/login", {**LOGIN, "provider": "db"})["access_token"]
    headers["Authorization"] = f"Bearer {token}"
    connection = {"database_name": "Tributary", "sqlalchemy_uri": url}
    call("database/test_connection/", connection)
    database = call("database/", connection)["id"]
    dataset = call("dataset/", {"database": database, "schema": "shop", "table_name": "orders"})
    total = {"expressionType": "SIMPLE", "aggregate": "SUM", "column": {"column_name": "total"}}
    month = {
        "label": "month",
        "sqlExpression": "placed",
        "columnType": "BASE_AXIS",
        "timeGrain": "P1M",
    }
    query = {"columns": [month, "felt"], "metrics": [total], "row_limit": 10}
    chart = {"datasource": {"id": dataset["id"], "type": "table"}, "queries": [query]}
    answers = {
        "schemas": call(f"database/{database}/schemas/")["result"],
        "tables": call(f"database/{database}/tables/?q=(schema_name:shop)")["result"],
        "orders": call(f"database/{database}/table_metadata/?name=orders&schema=shop"),
        "chart": call("chart/data", chart)["result"][0]["data"],
    }
    print(json.dumps(answers))


if __name__ == "__main__":
    main(sys.argv[1])
