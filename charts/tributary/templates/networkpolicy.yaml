{{- /* Egress is limited only on request: the databases may be anywhere. */}}
{{- if .Values.networkPolicy.enabled }}
{{- range $role := list "operator" "planner" "worker" "replicator" }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "tributary.metadata" (list $ (printf "tributary-%s" $role) $role) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "tributary.selector" $role | nindent 6 }}
  policyTypes: [Ingress{{ if $.Values.networkPolicy.egress }}, Egress{{ end }}]
  {{- with $.Values.networkPolicy.egress }}
  egress:
    - to: [{podSelector: {matchLabels: {app.kubernetes.io/name: tributary}}}]
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- range . }}
    - {{ toJson . }}
    {{- end }}
  {{- end }}
  ingress:
    - ports: [{port: http}]
      {{- with $.Values.networkPolicy.monitoring }}
      from: {{ toJson . }}
      {{- end }}
    {{- if eq $role "planner" }}
    - ports: [{port: flight-sql}{{ if ($.Values.postgres).enabled }}, {port: postgres}{{ end }}]
      {{- with $.Values.networkPolicy.clients }}
      from: {{ toJson . }}
      {{- end }}
    - ports: [{port: peers}]
      from:
        - podSelector:
            matchLabels:
              {{- include "tributary.selector" "planner" | nindent 14 }}
    {{- else if eq $role "worker" }}
    - ports: [{port: stages}]
      from:
        {{- range list "planner" "worker" }}
        - podSelector:
            matchLabels:
              {{- include "tributary.selector" . | nindent 14 }}
        {{- end }}
    {{- end }}
    {{- range $.Values.networkPolicy.extraIngress }}
    - {{ toJson . }}
    {{- end }}
{{- end }}
{{- end }}
