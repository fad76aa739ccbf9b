"""TPC-H spread over PostgreSQL, MariaDB and Parquet files on an S3 server."""

from harness import Document, Lab, Postgres, data_source, query_engine, resources
from harness.files import S3Server
from harness.sources.mysql import Mysql, MysqlServer
from tpc.workload import Workload

IN_POSTGRES = ["lineitem", "nation"]
IN_MYSQL = ["orders", "customer", "supplier"]
IN_S3 = ["part", "partsupp", "region"]


def spread(
    lab: Lab, tpch: Workload, postgres: Postgres, mysql: MysqlServer, s3: S3Server
) -> list[Document]:
    """Loads the other two servers, beside a database that already holds `IN_POSTGRES`."""
    database = lab.own(Mysql(mysql))
    tpch.load_mysql(database, IN_MYSQL)
    files = [tpch.parquet / f"{table}.parquet" for table in IN_S3]
    s3.put("tpch", {file.name: file.read_bytes() for file in files})
    return [
        query_engine("one", postgres),
        data_source("one", "one", tables={"include": IN_POSTGRES}),
        *resources(two=database),
        *s3.source("three", "s3://tpch"),
    ]
