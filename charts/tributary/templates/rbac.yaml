{{- define "tributary.rules.worker" -}}
- {apiGroups: [tributary.dev], resources: [queryengines, materializations], verbs: [list, watch]}
# RBAC cannot select by label. The processes ask only for Secrets with the credentials label.
- {apiGroups: [""], resources: [secrets], verbs: [list, watch]}
{{- end }}

{{- define "tributary.rules.planner" -}}
{{ include "tributary.rules.worker" . }}
- {apiGroups: [tributary.dev], resources: [datasources, virtualviews, accesspolicies], verbs: [list, watch]}
- {apiGroups: [""], resources: [configmaps], verbs: [list, watch]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
{{- end }}

{{- define "tributary.rules.replicator" -}}
{{ include "tributary.rules.worker" . }}
- {apiGroups: [tributary.dev], resources: [datasources, virtualviews, accesspolicies], verbs: [list, watch]}
- {apiGroups: [""], resources: [configmaps], verbs: [list, watch]}
# Its finalizer.
- {apiGroups: [tributary.dev], resources: [materializations], verbs: [get, patch]}
{{- end }}

{{- define "tributary.rules.operator" -}}
{{ include "tributary.rules.worker" . }}
- apiGroups: [tributary.dev]
  resources: [datasources, workerpools, virtualviews, accesspolicies]
  verbs: [list, watch]
- apiGroups: [tributary.dev]
  resources: [queryengines/status, datasources/status, workerpools/status, virtualviews/status, accesspolicies/status, materializations/status]
  verbs: [patch]
- {apiGroups: [""], resources: [configmaps], verbs: [list, watch, create, patch, delete]}
# Published schemas.
- {apiGroups: [""], resources: [secrets], verbs: [create, patch, delete]}
- {apiGroups: [""], resources: [pods], verbs: [list, watch]}
- {apiGroups: [""], resources: [services], verbs: [get, list, watch, create, patch]}
- {apiGroups: [apps], resources: [deployments], verbs: [get, list, watch, create, patch]}
- {apiGroups: [apps], resources: [deployments], resourceNames: [tributary-replicator], verbs: [delete]}
- {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [get, list, watch, create, patch]}
- apiGroups: [autoscaling]
  resources: [horizontalpodautoscalers]
  verbs: [get, list, watch, create, patch, delete]
- {apiGroups: [events.k8s.io], resources: [events], verbs: [create, patch]}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [tributary-operator]
  # Giving the Lease an owner takes the right to delete it.
  verbs: [get, patch, delete]
{{- end }}

{{- range $role := list "operator" "planner" "worker" "replicator" }}
{{- $name := printf "tributary-%s" $role }}
{{- $metadata := include "tributary.metadata" (list $ $name $role) | nindent 2 }}
---
apiVersion: v1
kind: ServiceAccount
metadata: {{- $metadata }}
  {{- with ($.Values.serviceAccount).annotations }}
  annotations: {{ toJson . }}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- $metadata }}
rules:
  {{- include (printf "tributary.rules.%s" $role) $ | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- $metadata }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote $.Release.Namespace }}}
{{- end }}
