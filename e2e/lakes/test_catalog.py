"""The kind `iceberg`, against Iceberg's own REST catalog. One test keeps its files in SeaweedFS."""

import pyarrow as pa
import pytest
from deltalake import write_deltalake
from pyiceberg.catalog.rest import RestCatalog as Writer

from harness import QueryError, data_source, resource, tributary
from harness.files import files_source
from lakes.servers import Front, RestCatalog, SeaweedFs

ROWS = pa.table({"n": [1, 2, 3]})
OAUTH = {"clientId": Front.CLIENT, "clientSecret": {"env": "SECRET"}}


def engine(url, **fields):
    spec = {"url": url, "warehouse": Front.WAREHOUSE, **fields}
    return [resource("QueryEngine", "lake", {"iceberg": spec}), data_source("lake", "lake")]


@pytest.fixture(scope="module")
def catalog(module_lab):
    catalog = module_lab.own(RestCatalog(f"file://{module_lab.folder}/warehouse"))
    catalog.writer = Writer("lake", uri=catalog.url)
    for namespace in ("default", "sales", "sales.eu"):
        catalog.writer.create_namespace(namespace)
        catalog.writer.create_table(f"{namespace}.t", ROWS.schema).append(ROWS)
    return catalog


def test_namespaces_commits_and_versions(lab, catalog):
    table = catalog.writer.create_table("sales.growing", ROWS.schema)
    table.append(ROWS)
    first = table.metadata.current_snapshot_id
    every = data_source("every", "lake", schemas={"include": ["sales*"]})
    client = lab.cluster(lab.manifest(*engine(catalog.url), every)).client
    assert client.value("SELECT sum(n) FROM lake.t") == 6
    assert client.value("SELECT sum(n) FROM every_sales_eu.t") == 6
    table.append(ROWS)
    for workers in (0, 2):
        sql = "SELECT sum(n) FROM every_sales.growing"
        assert client.value(sql, workers=workers) == 12
        assert client.value(f"{sql} FOR VERSION AS OF {first}", workers=workers) == 6
    catalog.writer.drop_table("sales.growing")
    with pytest.raises(QueryError, match="does not exist"):
        client.value(sql)
    assert client.value("SELECT sum(n) FROM every_sales.t") == 6


def test_oauth_signs_in_again_once_its_token_is_refused(lab, catalog):
    front = lab.own(Front(catalog))
    manifest = lab.manifest(*engine(front.url, oauth=OAUTH))
    client = lab.cluster(manifest, env={"SECRET": Front.SECRET}).client
    assert client.value("SELECT sum(n) FROM t", workers=2) == 6
    front.tokens.clear()
    assert client.value("SELECT sum(n) FROM t") == 6
    said = tributary("check", "-f", manifest, env={"SECRET": "not-this-one"}, status=1)
    assert "invalid_client" in said.stdout + said.stderr
    assert "not-this-one" not in said.stdout + said.stderr


def test_a_fixed_token(lab, catalog):
    front = lab.own(Front(catalog))
    manifest = lab.manifest(*engine(front.url, token={"env": "TOKEN"}))
    client = lab.connect(lab.planner(manifest, env={"TOKEN": front.issue()}))
    assert client.value("SELECT sum(n) FROM t") == 6
    front.tokens.clear()
    with pytest.raises(QueryError, match="the token is not valid"):
        client.value("SELECT sum(n) FROM t")


def test_nothing_outside_the_path_is_read(lab, catalog):
    client = lab.serve(*engine(catalog.url, path=str(lab.folder)))
    with pytest.raises(QueryError, match="which is outside"):
        client.value("SELECT sum(n) FROM t")


@pytest.mark.conda
def test_both_formats_on_s3_and_vended_credentials(lab):
    s3 = lab.own(SeaweedFs())
    keys = {"s3.access-key-id": s3.KEY_ID, "s3.secret-access-key": s3.SECRET}
    storage = {**keys, "s3.endpoint": s3.endpoint, "client.region": "us-east-1"}
    io = {"io-impl": "org.apache.iceberg.aws.s3.S3FileIO", "s3.path-style-access": "true"}
    catalog = lab.own(RestCatalog("s3://lake", {**storage, **io}))
    writer = Writer("lake", uri=catalog.url, **storage, **{"s3.region": "us-east-1"})
    writer.create_namespace("default")
    table = writer.create_table("default.t", ROWS.schema)
    options = {"endpoint": s3.endpoint, "region": "us-east-1", "allow_http": "true"}
    options |= {"access_key_id": s3.KEY_ID, "secret_access_key": s3.SECRET}

    def append():
        table.append(ROWS)
        write_deltalake("s3://lake/default/d", ROWS, mode="append", storage_options=options)

    append()
    own = {"endpoint": s3.endpoint, "accessKeyId": {"env": "ID"}, "secretAccessKey": {"env": "KEY"}}
    front = lab.own(Front(catalog, storage))
    folders = files_source("folders", "s3://lake/default", s3=own)
    manifest = lab.manifest(*engine(front.url, oauth=OAUTH), *folders)
    env = {"SECRET": Front.SECRET, "ID": s3.KEY_ID, "KEY": s3.SECRET}
    client = lab.cluster(manifest, env=env).client
    append()
    for name in ("lake.t", "folders.t", "folders.d"):
        for workers in (0, 2):
            assert client.rows(f"SELECT count(*), sum(n) FROM {name}", workers=workers) == [(6, 12)]
    assert client.value("SELECT sum(n) FROM folders.d FOR VERSION AS OF 0") == 6

    front.vended = {**storage, "s3.secret-access-key": "stale"}
    table.append(ROWS)
    with pytest.raises(QueryError, match="SignatureDoesNotMatch"):
        client.rows("SELECT sum(n) FROM lake.t")
