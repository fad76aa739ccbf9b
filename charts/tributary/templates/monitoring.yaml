{{- /* An upgrade with --reuse-values may have none of these. */}}
{{- with $values := .Values.monitoring }}
{{- $hasOperator := $.Capabilities.APIVersions.Has "monitoring.coreos.com/v1" }}
{{- $prometheus := eq (toString $values.prometheus) "auto" | ternary $hasOperator $values.prometheus }}
{{- $metadata := include "tributary.metadata" (list $ "tributary-monitoring" "monitoring") | nindent 2 }}
{{- if $prometheus }}
---
apiVersion: v1
kind: Service
metadata: {{- $metadata }}
spec:
  clusterIP: None
  # A pod that is draining still has figures to give.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: tributary}
  ports:
    - {name: http, port: 9090, targetPort: http}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- $metadata }}
    {{- with $values.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels:
      {{- include "tributary.selector" "monitoring" | nindent 6 }}
  endpoints:
    - {port: http, interval: {{ quote $values.interval }}}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- $metadata }}
    {{- with $values.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  {{- $.Files.Get "alerts.yaml" | nindent 2 }}
{{- end }}
{{- if $values.dashboards.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- $metadata }}
    {{- with $values.dashboards.labels }}{{ toYaml . | nindent 4 }}{{ end }}
data:
  {{- range $path, $_ := $.Files.Glob "dashboards/*.json" }}
  tributary-{{ base $path }}: {{ $.Files.Get $path | quote }}
  {{- end }}
{{- end }}
{{- end }}
