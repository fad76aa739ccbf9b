"""TPC-DS, with the column types that DuckDB's generator gives."""

from pathlib import Path

from tpc.workload import Workload, duck

_COMPOSITE_KEYS = {
    "catalog_returns": "cr_item_sk, cr_order_number",
    "catalog_sales": "cs_item_sk, cs_order_number",
    "inventory": "inv_date_sk, inv_item_sk, inv_warehouse_sk",
    "store_returns": "sr_item_sk, sr_ticket_number",
    "store_sales": "ss_item_sk, ss_ticket_number",
    "web_returns": "wr_item_sk, wr_order_number",
    "web_sales": "ws_item_sk, ws_order_number",
}


class Tpcds(Workload):
    name = "tpcds"
    layouts = {
        "paper": ["store_sales"],
        "facts": list(_COMPOSITE_KEYS),
        "mixed": ["store_sales", "catalog_returns", "web_sales", "web_returns", "item", "store"],
    }
    tolerance = 1e-3

    def _generate(self, folder: Path) -> None:
        with duck("tpcds") as generator:
            generator.execute(f"CALL dsdgen(sf = {self.scale})")
            for (table,) in generator.execute("SHOW TABLES").fetchall():
                generator.table(table).write_parquet(str(folder / f"{table}.parquet"))

    def _columns(self, table: str) -> str:
        described = self.reference.execute(f"DESCRIBE {table}").fetchall()
        return ", ".join(f"{name} {data_type}" for name, data_type, *_ in described)

    def _indexing(self, table: str) -> list[str]:
        key = _COMPOSITE_KEYS.get(table, self._columns(table).split()[0])
        return [f"ALTER TABLE {table} ADD PRIMARY KEY ({key})"]
