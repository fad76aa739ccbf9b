{{- $worker := dict "root" . "role" "worker" "values" .Values.workers "port" (dict "name" "stages" "containerPort" 50052) }}
{{- $template := include "tributary.pod" $worker | fromYaml | toJson }}
{{- $replicator := dict "root" . "role" "replicator" "values" (.Values.replicator | default dict) "args" (list "--kubernetes") }}
{{- $replicatorTemplate := include "tributary.pod" $replicator | fromYaml | toJson }}
{{- $env := dict "TRIBUTARY_WORKER_TEMPLATE" $template "TRIBUTARY_REPLICATOR_TEMPLATE" $replicatorTemplate }}
{{- include "tributary.deployment" (dict "root" . "role" "operator" "values" .Values.operator "env" $env) }}
