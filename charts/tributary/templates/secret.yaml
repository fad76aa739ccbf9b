{{- if not .Values.auth.existingSecret }}
{{- /* Generated once: an upgrade finds the Secret and keeps its values. */}}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace "tributary").data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "tributary.metadata" (list . "tributary" "planner") | nindent 2 }}
data:
  clusterKey: {{ $kept.clusterKey | default (randAlphaNum 48 | b64enc) }}
  password: {{ $kept.password | default (randAlphaNum 24 | b64enc) }}
{{- end }}
