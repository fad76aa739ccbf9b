image:
  # Built from the Dockerfile and pushed to a registry of yours.
  repository: tributary
  # Default: the chart's appVersion.
  tag: ""
  # Such as sha256:…; it takes the place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# A level, or a list such as "warn,audit=info".
log: info
# text or json.
logFormat: text
# Variables for every process, such as {OTEL_EXPORTER_OTLP_ENDPOINT: "http://collector:4318"}.
# A value may also be {valueFrom: …}, and the whole may be a list as in a container.
env: {}
envFrom: []

serviceAccount:
  # For the accounts tributary-operator, -planner, -worker and -replicator, as workload identity needs.
  annotations: {}
# Merged over defaults that meet the `restricted` Pod Security level.
podSecurityContext: {}
securityContext: {}

spill:
  # The disk that each planner, worker and replicator asks of its node, and may fill with temporary files.
  size: 10Gi

monitoring:
  # A ServiceMonitor and a PrometheusRule: true, false, or auto for where the cluster knows those kinds.
  prometheus: auto
  interval: 15s
  # Labels by which your Prometheus picks them.
  labels: {}
  # Changes to the rules in alerts.yaml, by name: `enabled`, `for`, `labels`, and `threshold`, which
  # replaces the number that ends the expression. Such as {TributaryQueriesSlow: {threshold: 120}}.
  alerts: {}
  # A ConfigMap of dashboards, with the labels by which Grafana's sidecar finds it.
  dashboards:
    enabled: true
    labels: {grafana_dashboard: "1"}

# The folders, and the s3://, gs:// and az:// prefixes, under which an engine's files or a
# Materialization's store may lie.
pathRoots: []
# The folders from which an `adbc` engine's driver may be loaded. A driver is code that runs in the pods.
adbcDriverDirs: []
# Mounted in every pod alike, to hold what is under pathRoots and adbcDriverDirs.
volumes: []
volumeMounts: []

auth:
  # The first user. The password is generated, and kept in the Secret `tributary`.
  username: admin
  # A Secret of yours to use instead, with the keys `password` and `clusterKey`. In either Secret,
  # `alternatePassword` and `alternateClusterKey` let them be rotated while clients stay logged in.
  existingSecret: ""
  # A Secret whose key `users` is a whole users file. It replaces the first user.
  usersSecret: ""
  # Deny everything while there is no AccessPolicy. Otherwise every user may read everything until
  # the first one is applied.
  requirePolicies: false

# Accept the tokens of an OpenID Connect provider too.
oidc:
  issuer: ""
  audience: ""
  userClaim: sub
  groupsClaim: groups
  # A public issuer signs for anyone, so say who is yours: such as {hd: example.com}. A list allows any of its values.
  requiredClaims: {}

# TLS between clients and planners. By default the chart makes a certificate that lasts ten years.
tls:
  enabled: true
  # Names by which clients reach the planners, besides the Service's own and localhost.
  dnsNames: []
  # false leaves out the Service's own names and localhost, which a public issuer refuses.
  internalNames: true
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
  affinity: {}
  priorityClassName: ""
  podLabels: {}
  podAnnotations: {}
  # Default: over nodes and over zones, where that can be done. Only `topologyKey` is needed.
  topologySpreadConstraints: []
  # Containers that start before the operator and stop after it, such as a database's proxy.
  sidecars: []

planner:
  replicas: 2
  # A HorizontalPodAutoscaler, which keeps at least `replicas`.
  autoscaling: {enabled: false, maxReplicas: 6, targetCpuPercent: 70}
  # A Flight SQL client is asked to connect again after this long, so that new planners get clients.
  maxConnectionAge: 30m
  # What queries may use. Keep it about a quarter below resources.limits.memory.
  memoryLimit: 1536Mi
  resources:
    requests: {cpu: 500m, memory: 512Mi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podLabels: {}
  podAnnotations: {}
  # Default: over nodes and over zones, where that can be done. Only `topologyKey` is needed.
  topologySpreadConstraints: []
  # Containers that start before the planner and stop after it, such as a database's proxy.
  sidecars: []
  # Limits for groups of users, such as [{name: adhoc, groups: [analysts], limits: {time: 5m}}].
  resourceGroups: []
  # Further flags, such as "--set=timeout=5m".
  extraArgs: []
  service:
    type: ClusterIP
    port: 50051
    # Default: tls, or kubernetes.io/h2c without tls.enabled.
    appProtocol: ""
    annotations: {}

# What every WorkerPool has unless it says otherwise.
workers:
  resources:
    requests: {cpu: "1", memory: 1Gi}
    limits: {memory: 4Gi}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podLabels: {}
  podAnnotations: {}
  # Default: over nodes and over zones, where that can be done. Only `topologyKey` is needed.
  topologySpreadConstraints: []
  # Containers that start before the worker and stop after it, such as a database's proxy.
  sidecars: []

# The operator runs one while there is a Materialization.
replicator:
  resources:
    requests: {cpu: 250m, memory: 512Mi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podLabels: {}
  podAnnotations: {}
  topologySpreadConstraints: []
  # Containers that start before the replicator and stop after it, such as a database's proxy.
  sidecars: []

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
  # Further ingress rules for every pod.
  extraIngress: []
  # Egress rules. If there are any, pods reach only DNS, one another and these, so list the API
  # server as well as the sources.
  egress: []
