{{/*
A pod template. Takes a dictionary of
  root, role (the subcommand), values (the role's part of the values),
  port (the name and number of the port on which it serves queries, if it does),
  secretKeys (what it may read of the installation's Secret, besides the cluster key),
  and its own otherPorts, args, env (by name), volumes and volumeMounts.
An upgrade with --reuse-values may lack any value that a later chart added.
*/}}
{{- define "tributary.pod" -}}
{{- $all := .root.Values -}}
{{- $mutual := and .port $all.clusterTls.enabled -}}
{{- $selector := include "tributary.selector" .role | fromYaml -}}
{{- $spill := ($all.spill).size | default "10Gi" -}}
{{- $resources := deepCopy (.values.resources | default dict) -}}
{{- $env := dict "TRIBUTARY_LOG" $all.log "TRIBUTARY_LOG_FORMAT" ($all.logFormat | default "text") "TMPDIR" "/var/tmp/tributary" -}}
{{- if ne .role "operator" }}
{{- $_ := set $env "TRIBUTARY_SPILL_LIMIT" $spill }}
{{- if not (dig "limits" "ephemeral-storage" "" $resources) }}
{{- $resources = merge $resources (dict "requests" (dict "ephemeral-storage" $spill)) }}
{{- end }}
{{- end }}
{{- $ownEnv := include "tributary.ownEnv" .root | fromJson -}}
metadata:
  labels: {{ merge dict $selector (.values.podLabels | default dict) | toJson }}
  {{- /* Otherwise the cluster autoscaler never removes the pod's node. */}}
  {{- $evictable := dict "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes" "spill" }}
  annotations: {{ merge dict (.values.podAnnotations | default dict) $evictable | toJson }}
spec:
  serviceAccountName: tributary-{{ .role }}
  # The Service `tributary` would otherwise set TRIBUTARY_… variables, which are flags.
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ $all.terminationGracePeriodSeconds }}
  {{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
  securityContext: {{ mergeOverwrite $restricted ($all.podSecurityContext | default dict) | toJson }}
  imagePullSecrets: {{ toJson $all.imagePullSecrets }}
  nodeSelector: {{ toJson .values.nodeSelector }}
  tolerations: {{ toJson .values.tolerations }}
  {{- with .values.affinity }}
  affinity: {{ toJson . }}
  {{- end }}
  {{- with .values.priorityClassName }}
  priorityClassName: {{ quote . }}
  {{- end }}
  topologySpreadConstraints:
    {{- $spread := dict "maxSkew" 1 "whenUnsatisfiable" "ScheduleAnyway" "labelSelector" (dict "matchLabels" $selector) }}
    {{- $overNodesAndZones := list (dict "topologyKey" "kubernetes.io/hostname") (dict "topologyKey" "topology.kubernetes.io/zone") }}
    {{- range .values.topologySpreadConstraints | default $overNodesAndZones }}
    - {{ merge dict . $spread | toJson }}
    {{- end }}
  {{- with .values.sidecars }}
  initContainers:
    {{- range . }}
    - {{ merge dict . (dict "restartPolicy" "Always") | toJson }}
    {{- end }}
  {{- end }}
  containers:
    - name: {{ .role }}
      {{- with $all.image.digest }}
      image: "{{ $all.image.repository }}@{{ . }}"
      {{- else }}
      image: "{{ $all.image.repository }}:{{ $all.image.tag | default .root.Chart.AppVersion }}"
      {{- end }}
      imagePullPolicy: {{ $all.image.pullPolicy }}
      {{- $confined := dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true "capabilities" (dict "drop" (list "ALL")) }}
      securityContext: {{ mergeOverwrite $confined ($all.securityContext | default dict) | toJson }}
      args:
        - {{ .role }}
        - "--http-listen=[::]:9090"
        {{- with .port }}
        - --kubernetes
        - "--listen=[::]:{{ .containerPort }}"
        - --secrets=/etc/tributary/secrets
        {{- end }}
        {{- if $mutual }}
        - --cluster-tls-cert=/etc/tributary/cluster/tls.crt
        - --cluster-tls-key=/etc/tributary/cluster/tls.key
        - --cluster-tls-ca=/etc/tributary/cluster/ca.crt
        {{- end }}
        {{- range $all.pathRoots }}
        - {{ printf "--path-root=%s" . | quote }}
        {{- end }}
        {{- range $all.adbcDriverDirs }}
        - {{ printf "--adbc-driver-dir=%s" . | quote }}
        {{- end }}
        {{- range .args }}
        - {{ quote . }}
        {{- end }}
      env:
        {{- range $name, $value := merge $env (.env | default dict) }}
        {{- if and $value (not (hasKey $ownEnv $name)) }}
        - {name: {{ $name }}, value: {{ quote $value }}}
        {{- end }}
        {{- end }}
        {{- /* A list keeps its order, since a variable may refer to those before it. */}}
        {{- range kindIs "slice" $all.env | ternary $all.env $ownEnv }}
        - {{ toJson . }}
        {{- end }}
      {{- with $all.envFrom }}
      envFrom: {{ toJson . }}
      {{- end }}
      ports:
        - {name: http, containerPort: 9090}
        {{- with .port }}
        - {{ toJson . }}
        {{- end }}
        {{- range .otherPorts }}
        - {{ toJson . }}
        {{- end }}
      readinessProbe:
        httpGet: {path: /readyz, port: http}
        periodSeconds: 2
        timeoutSeconds: 5
      livenessProbe:
        httpGet: {path: /healthz, port: http}
        timeoutSeconds: 5
        failureThreshold: 6
      {{- if .port }}
      # Work keeps arriving until everyone has seen that the pod left its Service.
      lifecycle:
        preStop:
          sleep: {seconds: 3}
      {{- end }}
      resources: {{ toJson $resources }}
      volumeMounts:
        - {name: spill, mountPath: /var/tmp/tributary}
        {{- if .port }}
        - {name: tributary-secrets, mountPath: /etc/tributary/secrets, readOnly: true}
        {{- end }}
        {{- if $mutual }}
        - {name: cluster-tls, mountPath: /etc/tributary/cluster, readOnly: true}
        {{- end }}
        {{- range concat (.volumeMounts | default list) $all.volumeMounts }}
        - {{ toJson . }}
        {{- end }}
  volumes:
    {{- /* The kubelet cannot see unlinked files, so it is --spill-limit that bounds this. */}}
    - {name: spill, emptyDir: {}}
    {{- if .port }}
    - name: tributary-secrets
      secret:
        secretName: {{ $all.auth.existingSecret | default "tributary" | quote }}
        # The alternates are there only during a rotation.
        optional: true
        items:
          {{- range concat (list "clusterKey" "alternateClusterKey") (.secretKeys | default list) }}
          - {key: {{ . }}, path: {{ . }}}
          {{- end }}
    {{- end }}
    {{- if $mutual }}
    - name: cluster-tls
      secret: {secretName: {{ $all.clusterTls.existingSecret | default "tributary-cluster-tls" | quote }}}
    {{- end }}
    {{- range concat (.volumes | default list) $all.volumes }}
    - {{ toJson . }}
    {{- end }}
{{- end }}

{{/* A Deployment of such pods. Takes the same dictionary. */}}
{{- define "tributary.deployment" -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "tributary.metadata" (list .root (printf "tributary-%s" .role) .role) | nindent 2 }}
spec:
  {{- if not (.values.autoscaling).enabled }}
  replicas: {{ .values.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "tributary.selector" .role | nindent 6 }}
  template:
    {{- include "tributary.pod" . | nindent 4 }}
{{- end }}
