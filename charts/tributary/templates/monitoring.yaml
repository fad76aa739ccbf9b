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
  {{- $group := ($.Files.Get "alerts.yaml" | fromYaml).groups | first }}
  {{- $unknown := $values.alerts | default dict }}
  groups:
    - name: {{ $group.name }}
      rules:
        {{- range $rule := $group.rules }}
        {{- $own := get $unknown .alert | default dict }}
        {{- $unknown = omit $unknown .alert }}
        {{- $expr := regexReplaceAll "absent\\((\\w+)\\)" .expr (printf "absent(${1}{namespace=%q})" $.Release.Namespace) }}
        {{- if hasKey $own "threshold" }}
        {{- if not (regexMatch "> [0-9.e]+$" $expr) }}{{ fail (printf "the alert %s has no threshold" .alert) }}{{ end }}
        {{- $expr = regexReplaceAll "[0-9.e]+$" $expr (toString $own.threshold) }}
        {{- end }}
        {{- if dig "enabled" true $own }}
        - {{ mergeOverwrite $rule (dict "expr" $expr) (pick $own "for" "labels") | toJson }}
        {{- end }}
        {{- end }}
  {{- with $unknown }}{{ fail (printf "there is no alert %s" (keys . | first)) }}{{ end }}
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
