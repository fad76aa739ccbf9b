{{/* One installation serves one namespace, so objects have fixed names. */}}

{{/* Takes a component's name. */}}
{{- define "tributary.selector" -}}
app.kubernetes.io/name: tributary
app.kubernetes.io/component: {{ . }}
{{- end }}

{{/* Takes the root, an object's name and its component. */}}
{{- define "tributary.metadata" -}}
{{- $root := index . 0 -}}
name: {{ index . 1 }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "tributary.selector" (index . 2) | nindent 2 }}
  app.kubernetes.io/instance: {{ $root.Release.Name | quote }}
  app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{/* Takes the root and a key of the installation's Secret. */}}
{{- define "tributary.fromSecret" -}}
valueFrom:
  secretKeyRef:
    name: {{ (index . 0).Values.auth.existingSecret | default "tributary" | quote }}
    key: {{ index . 1 }}
{{- end }}
