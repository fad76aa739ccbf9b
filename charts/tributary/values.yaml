image:
  # Built from the Dockerfile and pushed to a registry of yours.
  repository: tributary
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# A level, or a list such as "warn,audit=info".
log: info
# text or json.
logFormat: text
# Variables for every process, such as {OTEL_EXPORTER_OTLP_ENDPOINT: "http://collector:4318"}.
env: {}

monitoring:
  # A ServiceMonitor and a PrometheusRule: true, false, or auto for where the cluster knows those kinds.
  prometheus: auto
  interval: 15s
  # Labels by which your Prometheus picks them.
  labels: {}
  # A ConfigMap of dashboards, with the labels by which Grafana's sidecar finds it.
  dashboards:
    enabled: true
    labels: {grafana_dashboard: "1"}

# The folders and s3:// prefixes under which the path of a `files` or `sqlite` engine may lie.
pathRoots: []
# Mounted in the operator, the planners and the workers alike, to hold what is under pathRoots.
volumes: []
volumeMounts: []

auth:
  # The first user. The password is generated, and kept in the Secret `tributary`.
  username: admin
  # A Secret of yours to use instead, with the keys `password` and `clusterKey`. In either Secret,
  # a key `alternateClusterKey` is accepted as well while the cluster key is rotated.
  existingSecret: ""
  # A Secret whose key `users` is a whole users file. It replaces the first user.
  usersSecret: ""
  # Deny everything while there is no AccessPolicy. Otherwise every user may read everything until
  # the first one is applied.
  requirePolicies: false

# TLS between clients and planners. By default the chart makes a certificate that lasts ten years.
tls:
  enabled: true
  # Names by which clients reach the planners, besides the Service's own and localhost.
  dnsNames: []
  # A cert-manager issuer that makes the certificate instead, such as {name: ca, kind: Issuer}.
  issuerRef: {}
  # A Secret of yours to use instead, with the keys `tls.crt` and `tls.key`.
  existingSecret: ""

# PostgreSQL's protocol, on a second port of the Service. It has the same users and certificate.
postgres:
  enabled: false
  port: 5432

# Mutual TLS among planners and workers, with a certificate for the name tributary-cluster. Use an
# authority that signs for nothing else.
clusterTls:
  enabled: true
  issuerRef: {}
  # It needs the key `ca.crt` too.
  existingSecret: ""

operator:
  replicas: 2
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 1Gi}
  nodeSelector: {}
  tolerations: []

planner:
  replicas: 2
  # What queries may use. Keep it about a quarter below resources.limits.memory.
  memoryLimit: 1536Mi
  resources:
    requests: {cpu: 500m, memory: 512Mi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []
  # Limits for groups of users, such as [{name: adhoc, groups: [analysts], limits: {time: 5m}}].
  resourceGroups: []
  # Further flags, such as "--set=timeout=5m".
  extraArgs: []
  service:
    type: ClusterIP
    port: 50051
    annotations: {}

# What every WorkerPool has unless it says otherwise.
workers:
  resources:
    requests: {cpu: "1", memory: 1Gi}
    limits: {memory: 4Gi}
  nodeSelector: {}
  tolerations: []

# The WorkerPool called `default`.
defaultPool:
  enabled: true
  # Its spec. While `replicas` is left out, upgrades keep what `kubectl scale` or the autoscaler set.
  spec: {}

# How long a planner or a worker has to finish its queries when it is stopped.
terminationGracePeriodSeconds: 120

networkPolicy:
  enabled: true
  # NetworkPolicyPeers that may query the planners. Empty: anyone, with a password.
  clients: []
  # NetworkPolicyPeers that may read /metrics. Empty: anyone.
  monitoring: []
