# One schema of a PostgreSQL database. It works with `kubectl apply -f` and with `tributary -f`.
apiVersion: v1
kind: Secret
metadata:
  name: erp
  labels: {tributary.dev/credentials: "true"}
stringData:
  password: change-me
---
apiVersion: tributary.dev/v1alpha1
kind: QueryEngine
metadata: {name: erp}
spec:
  postgres:
    host: db.example.com
    database: erp
    user: analyst
    password: {secretKeyRef: {name: erp, key: password}}
    tls: {mode: verify-full}
  limits: {connections: 16}
---
apiVersion: tributary.dev/v1alpha1
kind: DataSource
metadata: {name: sales}
spec:
  engines: [{name: erp, schema: public}]
  tables: {exclude: ["tmp_*"]}
  refreshInterval: 5m
