"""TPC-H over PostgreSQL, MariaDB and Parquet on S3, under several of Tributary's settings."""

import sys
from argparse import Namespace
from urllib.parse import urlsplit

from bench import queries
from bench.bed import Bed
from bench.link import Link
from bench.systems import PEERS, through
from harness.files import S3Server
from harness.sources.mysql import MysqlServer
from tpc import three_kinds


def run(bed: Bed, options: Namespace) -> bool:
    if set(options.systems) & set(PEERS):
        sys.exit("--systems: only Tributary runs over this layout")
    lab, postgres = bed.lab, bed.start(0)
    mysql = lab.own(MysqlServer({"innodb-buffer-pool-size": "2G"}))
    s3 = lab.own(S3Server())
    manifest = lab.manifest(*three_kinds.spread(lab, bed.workload, postgres, mysql, s3))
    link = Link(options.link)
    link.carry([postgres.server.port, mysql.port, urlsplit(s3.endpoint).port or 0])
    client = lab.cluster(manifest, *options.flags, workers=options.workers).client
    systems = {name: through(client, name, options.timeout) for name in options.systems}
    return queries.compare(bed.workload, systems, link, options)
