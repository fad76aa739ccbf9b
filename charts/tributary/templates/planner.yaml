{{- $values := .Values.planner }}
{{- $pod := dict "root" . "role" "planner" "values" $values "port" (dict "name" "flight-sql" "containerPort" 50051) }}
{{- $env := dict "TRIBUTARY_THREADS" (include "tributary.threads" ($values.resources | default dict)) "TRIBUTARY_MAX_CONNECTION_AGE" $values.maxConnectionAge }}
{{- $args := list (printf "--memory-limit=%s" $values.memoryLimit) }}
{{- $mounts := list }}
{{- $volumes := list }}
{{- with .Values.auth.usersSecret }}
{{- $args = append $args "--users=/etc/tributary/users/users" }}
{{- $mounts = append $mounts (dict "name" "users" "mountPath" "/etc/tributary/users" "readOnly" true) }}
{{- $volumes = append $volumes (dict "name" "users" "secret" (dict "secretName" .)) }}
{{- else }}
{{- $args = append $args (printf "--first-user=%s" .Values.auth.username) }}
{{- $_ := set $pod "secretKeys" (list "password" "alternatePassword") }}
{{- end }}
{{- if (.Values.oidc).issuer }}
{{- with .Values.oidc }}
{{- $args = append $args (printf "--oidc-issuer=%s" .issuer) }}
{{- $args = append $args (printf "--oidc-audience=%s" (required "oidc.issuer needs oidc.audience" .audience)) }}
{{- $args = append $args (printf "--oidc-user-claim=%s" (.userClaim | default "sub")) }}
{{- $args = append $args (printf "--oidc-groups-claim=%s" (.groupsClaim | default "groups")) }}
{{- range $claim, $wanted := .requiredClaims }}
{{- range kindIs "slice" $wanted | ternary $wanted (list $wanted) }}
{{- $args = append $args (printf "--oidc-require=%s=%v" $claim .) }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- $args = concat $args (list "--peer-listen=[::]:50053" "--peer=tributary-peers:50053") }}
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
{{- $args = append $args "--postgres-listen=[::]:5432" }}
{{- $ports = append $ports (dict "name" "postgres" "containerPort" 5432) }}
{{- end }}
{{- $pod = merge (dict "args" (concat $args $values.extraArgs) "env" $env "otherPorts" $ports "volumeMounts" $mounts "volumes" $volumes) $pod }}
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
    - name: flight-sql
      port: {{ $values.service.port }}
      targetPort: flight-sql
      appProtocol: {{ $values.service.appProtocol | default (ternary "tls" "kubernetes.io/h2c" .Values.tls.enabled) }}
    {{- if (.Values.postgres).enabled }}
    - {name: postgres, port: {{ .Values.postgres.port }}, targetPort: postgres, appProtocol: postgresql}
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
{{- if ($values.autoscaling).enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "tributary.metadata" (list . "tributary-planner" "planner") | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: tributary-planner}
  minReplicas: {{ $values.replicas }}
  maxReplicas: {{ $values.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $values.autoscaling.targetCpuPercent }}}
{{- end }}
