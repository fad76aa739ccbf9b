"""Sources and files that the planner's tests share."""

import pytest

from harness import postgres_port


@pytest.fixture(scope="module")
def shop(module_lab):
    return module_lab.sqlite(
        "CREATE TABLE orders(id INTEGER PRIMARY KEY, item TEXT, price DECIMAL(8,2), placed DATE)",
        """INSERT INTO orders VALUES (1, 'canoe', 899.00, '2025-01-05'),
           (2, 'paddle', 64.50, '2025-02-10'), (3, NULL, 9.95, '2025-03-15')""",
    )


@pytest.fixture(scope="module")
def manifest(module_lab, shop):
    return module_lab.manifest(shop=shop)


@pytest.fixture(scope="module")
def users():
    return postgres_port.users_file()


@pytest.fixture(scope="session")
def certify():
    return postgres_port.certify
