"""The TPC-H and TPC-DS workloads, for tests and for the benchmark: data, queries and answers.

Data and queries come from tpchgen-cli and DuckDB when they are first needed.
"""

from tpc.tpcds import Tpcds
from tpc.tpch import Tpch
from tpc.workload import POSTGRES_SEMANTICS, Workload, duck

WORKLOADS: dict[str, type[Workload]] = {"tpch": Tpch, "tpcds": Tpcds}

__all__ = ["POSTGRES_SEMANTICS", "WORKLOADS", "Tpcds", "Tpch", "Workload", "duck"]
