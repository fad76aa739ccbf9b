{{- $worker := dict "root" . "role" "worker" "values" .Values.workers "port" (dict "name" "stages" "containerPort" 50052) }}
{{- $template := include "tributary.pod" $worker | fromYaml | toJson }}
{{- $env := dict "TRIBUTARY_WORKER_TEMPLATE" $template }}
{{- include "tributary.deployment" (dict "root" . "role" "operator" "values" .Values.operator "env" $env) }}
