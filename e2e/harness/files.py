"""Folders of data files, on disk or on a real S3 server."""

import functools
import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from random import Random
from typing import Any, TypeAlias

import boto3
import pyarrow as pa
import pyarrow.parquet as pq

from harness.manifest import Document, data_source, resource
from harness.process import LOOPBACK, Process, accepts_connections, free_port

Content: TypeAlias = str | bytes | pa.Table


def parquet(table: pa.Table, **options: Any) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options)
    return bytes(sink.getvalue())


def stored(content: Content) -> bytes:
    if isinstance(content, str):
        return content.encode()
    return content if isinstance(content, bytes) else parquet(content)


def write_files(folder: Path, files: Mapping[str, Content]) -> Path:
    """Writes each content at its path under `folder`. An Arrow table becomes Parquet."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(stored(content))
    return folder


def files_source(name: str, path: str | Path, **fields: Any) -> list[Document]:
    """A QueryEngine and a DataSource. Keyword arguments are further fields of `files`."""
    spec = {"files": {"path": str(path), **fields}}
    return [resource("QueryEngine", name, spec), data_source(name, name)]


class S3Server(Process):
    """moto on loopback. It checks the signature of every request, and knows one key."""

    def __init__(self) -> None:
        port = free_port()
        self.endpoint = f"http://{LOOPBACK}:{port}"
        command = [sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", str(port)]
        # The three requests that make the key are the only ones let through unchecked.
        env = {**os.environ, "INITIAL_NO_AUTH_ACTION_COUNT": "3"}
        super().__init__(f"moto {port}", command, env=env)
        self.wait_for(lambda: accepts_connections(port), "accepting connections")

        self.key_id, self.secret = "unchecked", "unchecked"
        iam = self._client("iam")
        allowed = {"Effect": "Allow", "Action": "*", "Resource": "*"}
        policy = json.dumps({"Version": "2012-10-17", "Statement": [allowed]})
        iam.create_user(UserName="reader")
        iam.put_user_policy(UserName="reader", PolicyName="all", PolicyDocument=policy)
        key = iam.create_access_key(UserName="reader")["AccessKey"]
        self.key_id, self.secret = key["AccessKeyId"], key["SecretAccessKey"]
        self._s3 = self._client("s3")

    def _client(self, service: str) -> Any:
        return boto3.client(
            service,
            endpoint_url=self.endpoint,
            region_name="us-east-1",
            aws_access_key_id=self.key_id,
            aws_secret_access_key=self.secret,
        )

    def put(self, bucket: str, files: Mapping[str, Content]) -> None:
        self._s3.create_bucket(Bucket=bucket)
        for name, content in files.items():
            self._s3.put_object(Bucket=bucket, Key=name, Body=stored(content))

    def source(self, name: str, path: str, secret: str | None = None) -> list[Document]:
        """Like `files_source`, with the key in a Secret."""
        values = {"id": self.key_id, "secret": secret or self.secret}
        kept = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}}
        s3 = {
            "endpoint": self.endpoint,
            "accessKeyId": {"secretKeyRef": {"name": name, "key": "id"}},
            "secretAccessKey": {"secretKeyRef": {"name": name, "key": "secret"}},
        }
        return [{**kept, "stringData": values}, *files_source(name, path, s3=s3)]


@functools.cache
def long_result(version: int) -> bytes:
    """A small file whose rows outgrow every buffer. Its versions differ only in the column `v`."""
    rows = 200_000
    # Workers compress what they send, so a text must not repeat within the compressor's reach.
    random = Random(0)
    texts = [random.randbytes(500).hex() for _ in range(100)]
    pad = pa.DictionaryArray.from_arrays([row % len(texts) for row in range(rows)], texts)
    table = pa.table({"v": pa.repeat(version, rows), "pad": pad})
    return parquet(table, row_group_size=2000, compression="none", store_schema=False)
