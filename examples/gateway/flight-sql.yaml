# Reaches the planners through a Gateway that ends TLS. Each call is balanced by itself.
# Install the chart with tls.enabled=false, and admit the Gateway's pods in networkPolicy.clients.
apiVersion: gateway.networking.k8s.io/v1
kind: GRPCRoute
metadata:
  name: tributary
spec:
  parentRefs:
    - {name: public, namespace: gateways}
  hostnames: [sql.example.com]
  rules:
    - backendRefs:
        - {name: tributary, port: 50051}
