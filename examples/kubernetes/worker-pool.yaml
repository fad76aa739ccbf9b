# Large workers that grow in number with their load.
apiVersion: tributary.dev/v1alpha1
kind: WorkerPool
metadata: {name: large}
spec:
  autoscaling: {minReplicas: 2, maxReplicas: 12}
  resources:
    requests: {cpu: 4, memory: 16Gi}
    limits: {memory: 16Gi}
