# The database of postgres.yaml and a Parquet copy of it, as one schema. In a cluster, the chart's
# pathRoots must hold s3://example-lake.
apiVersion: tributary.dev/v1alpha1
kind: QueryEngine
metadata: {name: lake}
spec:
  files: {path: "s3://example-lake/history"}
---
apiVersion: tributary.dev/v1alpha1
kind: DataSource
metadata: {name: history}
spec:
  engines:
    - {name: erp, schema: history}
    - {name: lake, tables: {orders: orders_v2}}
