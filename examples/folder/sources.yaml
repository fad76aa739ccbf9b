# One folder of files as two schemas. From the repository's root:
#
#   tributary check -f examples/folder
#   tributary query -f examples/folder "SELECT name, sum(total) FROM sales.orders
#     JOIN crm.customers ON customer_id = customers.id GROUP BY name ORDER BY name"
apiVersion: tributary.dev/v1alpha1
kind: QueryEngine
metadata: {name: exports}
spec:
  files: {path: data}
---
apiVersion: tributary.dev/v1alpha1
kind: DataSource
metadata: {name: sales}
spec:
  engines: [{name: exports}]
  tables: {include: [orders]}
---
apiVersion: tributary.dev/v1alpha1
kind: DataSource
metadata: {name: crm}
spec:
  engines: [{name: exports}]
  tables: {include: [customers]}
