{{/* What every container has. Takes the root. */}}
{{- define "tributary.container" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/*
A pod template. Takes a dictionary of
  root, role (the subcommand), values (the role's part of the values),
  port (the name and number of the port on which it serves queries, if it does),
  and its own otherPorts, args, env, volumes, volumeMounts and initContainers.
*/}}
{{- define "tributary.pod" -}}
{{- $all := .root.Values -}}
{{- $mutual := and .port $all.clusterTls.enabled -}}
metadata:
  labels:
    {{- include "tributary.selector" .role | nindent 4 }}
spec:
  serviceAccountName: tributary-{{ .role }}
  # The Service `tributary` would otherwise set TRIBUTARY_… variables, which are flags.
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ $all.terminationGracePeriodSeconds }}
  securityContext:
    runAsNonRoot: true
    seccompProfile: {type: RuntimeDefault}
  imagePullSecrets: {{ toJson $all.imagePullSecrets }}
  nodeSelector: {{ toJson .values.nodeSelector }}
  tolerations: {{ toJson .values.tolerations }}
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          {{- include "tributary.selector" .role | nindent 10 }}
  initContainers: {{ toJson (.initContainers | default list) }}
  containers:
    - name: {{ .role }}
      {{- include "tributary.container" .root | nindent 6 }}
      args:
        - {{ .role }}
        - --http-listen=0.0.0.0:9090
        {{- with .port }}
        - --kubernetes
        - --listen=0.0.0.0:{{ .containerPort }}
        {{- end }}
        {{- if $mutual }}
        - --cluster-tls-cert=/etc/tributary/cluster/tls.crt
        - --cluster-tls-key=/etc/tributary/cluster/tls.key
        - --cluster-tls-ca=/etc/tributary/cluster/ca.crt
        {{- end }}
        {{- range $all.pathRoots }}
        - {{ printf "--path-root=%s" . | quote }}
        {{- end }}
        {{- range .args }}
        - {{ quote . }}
        {{- end }}
      env:
        - {name: TRIBUTARY_LOG, value: {{ quote $all.log }}}
        - {name: TRIBUTARY_LOG_FORMAT, value: {{ $all.logFormat | default "text" | quote }}}
        {{- range $name, $value := $all.env }}
        - {name: {{ quote $name }}, value: {{ quote $value }}}
        {{- end }}
        - {name: TMPDIR, value: /var/tmp/tributary}
        {{- if .port }}
        - name: TRIBUTARY_CLUSTER_KEY
          {{- include "tributary.fromSecret" (list .root "clusterKey") | nindent 10 }}
        - name: TRIBUTARY_CLUSTER_KEY_ALTERNATE
          {{- include "tributary.fromSecret" (list .root "alternateClusterKey") | nindent 10 }}
              optional: true
        {{- end }}
        {{- range .env }}
        - {{ toJson . }}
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
      resources: {{ toJson .values.resources }}
      volumeMounts:
        - {name: spill, mountPath: /var/tmp/tributary}
        {{- if $mutual }}
        - {name: cluster-tls, mountPath: /etc/tributary/cluster, readOnly: true}
        {{- end }}
        {{- range concat (.volumeMounts | default list) $all.volumeMounts }}
        - {{ toJson . }}
        {{- end }}
  volumes:
    - {name: spill, emptyDir: {}}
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
  replicas: {{ .values.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "tributary.selector" .role | nindent 6 }}
  template:
    {{- include "tributary.pod" . | nindent 4 }}
{{- end }}
