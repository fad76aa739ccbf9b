{{- if .Values.defaultPool.enabled }}
apiVersion: tributary.dev/v1alpha1
kind: WorkerPool
metadata:
  {{- include "tributary.metadata" (list . "default" "worker") | nindent 2 }}
spec: {{ toJson .Values.defaultPool.spec }}
{{- end }}
