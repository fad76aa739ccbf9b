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

{{/* Takes the root. Gives `env` as a JSON object of variables by name, whichever way it was written. */}}
{{- define "tributary.ownEnv" -}}
{{- $byName := dict }}
{{- if kindIs "slice" .Values.env }}
{{- range .Values.env }}{{ $_ := set $byName .name . }}{{ end }}
{{- else }}
{{- range $name, $value := .Values.env }}
{{- $fields := kindIs "map" $value | ternary $value (dict "value" $value) }}
{{- $_ := set $byName $name (merge (dict "name" $name) $fields) }}
{{- end }}
{{- end }}
{{- toJson $byName }}
{{- end }}

{{/* Takes a container's resources. Gives its threads if it has a CPU request but no limit. */}}
{{- define "tributary.threads" -}}
{{- with and (not (.limits).cpu) (.requests).cpu | default "" | toString }}
{{- $cores := hasSuffix "m" . | ternary (divf (trimSuffix "m" .) 1000) (float64 .) }}
{{- max 2 (ceil $cores) }}
{{- end }}
{{- end }}
