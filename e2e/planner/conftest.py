"""Sources and files that the planner's tests share."""

import subprocess

import pytest

from harness import tributary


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
def users(module_lab):
    """Alice is an analyst and Bob is not. Each one's password is their name and `-secret`."""
    path = module_lab.folder / "users.yaml"
    tributary("user", "add", "alice", "--users", path, "--group", "analysts", stdin="alice-secret")
    tributary("user", "add", "bob", "--users", path, stdin="bob-secret\n")
    return path


@pytest.fixture(scope="session")
def certify():
    """Writes a new `ca.pem` into a folder, with a `cert.pem` and `key.pem` for loopback."""

    def certify(folder):
        new = ["openssl", "req", "-x509", "-nodes", "-days", "2", "-newkey", "ec"]
        new += ["-pkeyopt", "ec_paramgen_curve:P-256"]
        authority = ["-subj", "/CN=authority", "-keyout", "ca.key", "-out", "ca.pem"]
        server = ["-subj", "/CN=localhost", "-keyout", "key.pem", "-out", "cert.pem"]
        server += ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
        server += ["-addext", "subjectAltName=DNS:localhost,DNS:tributary-cluster,IP:127.0.0.1"]
        for arguments in (authority, server):
            subprocess.run([*new, *arguments], cwd=folder, check=True, capture_output=True)
        return ["--tls-cert", folder / "cert.pem", "--tls-key", folder / "key.pem"]

    return certify
