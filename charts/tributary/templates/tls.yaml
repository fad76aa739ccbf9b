{{- $service := printf "tributary.%s" .Release.Namespace }}
{{- $own := list "tributary" $service (print $service ".svc") (print $service ".svc.cluster.local") "localhost" }}
{{- if eq (toString .Values.tls.internalNames) "false" }}
{{- $own = list }}
{{- if not .Values.tls.dnsNames }}{{ fail "without tls.internalNames, give tls.dnsNames" }}{{ end }}
{{- end }}
{{- $forClients := dict "name" "tributary-tls" "values" .Values.tls "names" (concat $own .Values.tls.dnsNames) }}
{{- $forPeers := dict "name" "tributary-cluster-tls" "values" .Values.clusterTls "names" (list "tributary-cluster") }}
{{- range list $forClients $forPeers }}
{{- if and .values.enabled (not .values.existingSecret) }}
{{- $metadata := include "tributary.metadata" (list $ .name "planner") | nindent 2 }}
---
{{- if .values.issuerRef }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata: {{- $metadata }}
spec:
  secretName: {{ .name }}
  dnsNames: {{ toJson .names }}
  usages: [digital signature, key encipherment, server auth{{ if eq .name "tributary-cluster-tls" }}, client auth{{ end }}]
  issuerRef: {{ toJson .values.issuerRef }}
{{- else }}
{{- /* An upgrade keeps the certificate unless the names change, since others trust its authority. */}}
{{- $kept := lookup "v1" "Secret" $.Release.Namespace .name }}
apiVersion: v1
kind: Secret
metadata: {{- $metadata }}
  annotations:
    tributary.dev/dns-names: {{ join "," .names | quote }}
type: kubernetes.io/tls
{{- if eq (dig "metadata" "annotations" "tributary.dev/dns-names" "" $kept) (join "," .names) }}
data: {{ toJson $kept.data }}
{{- else }}
{{- $authority := genCA (print .name " authority") 3650 }}
{{- $certificate := genSignedCert (first .names) nil .names 3650 $authority }}
data:
  ca.crt: {{ b64enc $authority.Cert }}
  tls.crt: {{ b64enc $certificate.Cert }}
  tls.key: {{ b64enc $certificate.Key }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
