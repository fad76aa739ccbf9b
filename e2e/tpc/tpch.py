"""TPC-H, with the column types of its specification."""

import subprocess
import sys
from pathlib import Path

from tpc.workload import Workload

_MONEY = "numeric(15,2)"
_COLUMNS = {
    "region": "r_regionkey int, r_name char(25), r_comment varchar(152)",
    "nation": "n_nationkey int, n_name char(25), n_regionkey int, n_comment varchar(152)",
    "supplier": f"""s_suppkey int, s_name char(25), s_address varchar(40), s_nationkey int,
        s_phone char(15), s_acctbal {_MONEY}, s_comment varchar(101)""",
    "customer": f"""c_custkey int, c_name varchar(25), c_address varchar(40), c_nationkey int,
        c_phone char(15), c_acctbal {_MONEY}, c_mktsegment char(10), c_comment varchar(117)""",
    "part": f"""p_partkey int, p_name varchar(55), p_mfgr char(25), p_brand char(10),
        p_type varchar(25), p_size int, p_container char(10), p_retailprice {_MONEY},
        p_comment varchar(23)""",
    "partsupp": f"""ps_partkey int, ps_suppkey int, ps_availqty int, ps_supplycost {_MONEY},
        ps_comment varchar(199)""",
    "orders": f"""o_orderkey int, o_custkey int, o_orderstatus char(1), o_totalprice {_MONEY},
        o_orderdate date, o_orderpriority char(15), o_clerk char(15), o_shippriority int,
        o_comment varchar(79)""",
    "lineitem": f"""l_orderkey int, l_partkey int, l_suppkey int, l_linenumber int,
        l_quantity {_MONEY}, l_extendedprice {_MONEY}, l_discount {_MONEY}, l_tax {_MONEY},
        l_returnflag char(1), l_linestatus char(1), l_shipdate date, l_commitdate date,
        l_receiptdate date, l_shipinstruct char(25), l_shipmode char(10), l_comment varchar(44)""",
}
_COMPOSITE_KEYS = {"partsupp": "ps_partkey, ps_suppkey", "lineitem": "l_orderkey, l_linenumber"}
_INDEXES = {"orders": "o_custkey", "lineitem": "l_partkey, l_suppkey"}


class Tpch(Workload):
    name = "tpch"
    layouts = {
        "paper": ["lineitem"],
        "orders": ["orders"],
        "facts": ["lineitem", "orders"],
        "mixed": ["lineitem", "customer", "partsupp", "nation"],
    }
    tolerance = 1e-6

    def _generate(self, folder: Path) -> None:
        generator = Path(sys.executable).with_name("tpchgen-cli")
        subprocess.run([generator, "parquet", "-q", f"-s{self.scale}", "-o", folder], check=True)

    def _columns(self, table: str) -> str:
        return ", ".join(f"{column} NOT NULL" for column in _definitions(table))

    def _indexing(self, table: str) -> list[str]:
        key = _COMPOSITE_KEYS.get(table, _COLUMNS[table].split()[0])
        index = (
            [f"CREATE INDEX {table}_index ON {table} ({_INDEXES[table]})"]
            if table in _INDEXES
            else []
        )
        return [f"ALTER TABLE {table} ADD PRIMARY KEY ({key})", *index]


def _definitions(table: str) -> list[str]:
    return " ".join(_COLUMNS[table].split()).split(", ")
