{{- define "tributary.firstUser" -}}
name: first-user
{{ include "tributary.container" . }}
args: [user, add, {{ quote .Values.auth.username }}, --users=/etc/tributary/users/users]
env:
  - name: TRIBUTARY_NEW_PASSWORD
    {{- include "tributary.fromSecret" (list . "password") | nindent 4 }}
resources: {{ toJson .Values.planner.resources }}
volumeMounts:
  - {name: users, mountPath: /etc/tributary/users}
{{- end }}

{{- $values := .Values.planner }}
{{- $pod := dict "root" . "role" "planner" "values" $values "port" (dict "name" "flight-sql" "containerPort" 50051) }}
{{- $args := list "--users=/etc/tributary/users/users" (printf "--memory-limit=%s" $values.memoryLimit) }}
{{- $mounts := list (dict "name" "users" "mountPath" "/etc/tributary/users" "readOnly" true) }}
{{- $volumes := list (dict "name" "users" "secret" (dict "secretName" .Values.auth.usersSecret)) }}
{{- if not .Values.auth.usersSecret }}
{{- $volumes = list (dict "name" "users" "emptyDir" dict) }}
{{- $_ := set $pod "initContainers" (list (include "tributary.firstUser" . | fromYaml)) }}
{{- end }}
{{- $args = concat $args (list "--peer-listen=0.0.0.0:50053" "--peer=tributary-peers:50053") }}
{{- $ports := list (dict "name" "peers" "containerPort" 50053) }}
{{- if $values.resourceGroups }}
{{- $args = append $args "--resource-groups=/etc/tributary/resource-groups/groups.yaml" }}
{{- $mounts = append $mounts (dict "name" "resource-groups" "mountPath" "/etc/tributary/resource-groups" "readOnly" true) }}
{{- $volumes = append $volumes (dict "name" "resource-groups" "configMap" (dict "name" "tributary-resource-groups")) }}
{{- end }}
{{- if .Values.auth.requirePolicies }}
{{- $args = append $args "--require-policies" }}
{{- end }}
{{- if .Values.tls.enabled }}
{{- $args = concat $args (list "--tls-cert=/etc/tributary/tls/tls.crt" "--tls-key=/etc/tributary/tls/tls.key") }}
{{- $mounts = append $mounts (dict "name" "tls" "mountPath" "/etc/tributary/tls" "readOnly" true) }}
{{- $volumes = append $volumes (dict "name" "tls" "secret" (dict "secretName" (.Values.tls.existingSecret | default "tributary-tls"))) }}
{{- end }}
{{- if (.Values.postgres).enabled }}
{{- $args = append $args "--postgres-listen=0.0.0.0:5432" }}
{{- $ports = append $ports (dict "name" "postgres" "containerPort" 5432) }}
{{- end }}
{{- $pod = merge (dict "args" (concat $args $values.extraArgs) "otherPorts" $ports "volumeMounts" $mounts "volumes" $volumes) $pod }}
{{- include "tributary.deployment" $pod }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "tributary.metadata" (list . "tributary" "planner") | nindent 2 }}
  annotations: {{ toJson $values.service.annotations }}
spec:
  type: {{ $values.service.type }}
  selector:
    {{- include "tributary.selector" "planner" | nindent 4 }}
  ports:
    - {name: flight-sql, port: {{ $values.service.port }}, targetPort: flight-sql}
    {{- if (.Values.postgres).enabled }}
    - {name: postgres, port: {{ .Values.postgres.port }}, targetPort: postgres}
    {{- end }}
---
{{- /* Its name has the address of every planner, even of one that is draining. */}}
apiVersion: v1
kind: Service
metadata:
  {{- include "tributary.metadata" (list . "tributary-peers" "planner") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "tributary.selector" "planner" | nindent 4 }}
  ports:
    - {name: peers, port: 50053, targetPort: peers}
{{- with $values.resourceGroups }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "tributary.metadata" (list $ "tributary-resource-groups" "planner") | nindent 2 }}
data:
  groups.yaml: {{ toJson (dict "version" 1 "resourceGroups" .) | quote }}
{{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "tributary.metadata" (list . "tributary-planner" "planner") | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "tributary.selector" "planner" | nindent 6 }}
