{{- $settings := include "sei-token-broker.settings" . | fromYaml }}
{{- $scheme := include "sei-token-broker.scheme" . }}
{{- $selector := include "sei-token-broker.selector" (list . "server") | fromYaml -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "sei-token-broker.metadata" (list . dict) | nindent 2 }}
spec:
  {{- if not (kindIs "invalid" .Values.replicaCount) }}
  replicas: {{ int .Values.replicaCount }}
  {{- end }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {{- toYaml $selector | nindent 6 }}
  template:
    metadata:
      labels: {{- include "sei-token-broker.labels" (list . "server" .Values.podLabels) | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "sei-token-broker.pod" . | nindent 6 }}
      serviceAccountName: {{ include "sei-token-broker.serviceAccountName" . | quote }}
      {{- /* After the delay, requests get 20 s to finish and the last writes 8 s. */}}
      terminationGracePeriodSeconds: {{ add .Values.drainDelaySeconds 30 }}
      {{- with .Values.affinity }}
      affinity: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- /* Counting the pods that a rollout is about to remove would leave the new ones together. */}}
        {{- $own := dict "labelSelector" (dict "matchLabels" $selector) "matchLabelKeys" (list "pod-template-hash") }}
        {{- range . }}
        - {{ merge dict . (hasKey . "labelSelector" | ternary dict $own) | toYaml | nindent 10 | trim }}
        {{- end }}
      {{- end }}
      containers:
        - name: broker
          args: [serve]
          {{- include "sei-token-broker.container" (list . $settings.env) | nindent 10 }}
          ports:
            - name: {{ $scheme }}
              containerPort: {{ int .Values.listen.port }}
          {{- range $probe, $path := dict "startup" "/healthz" "liveness" "/healthz" "readiness" "/readyz" }}
          {{ $probe }}Probe:
            httpGet: {path: {{ $path }}, port: {{ $scheme }}, scheme: {{ upper $scheme }}}
            {{- toYaml (get $.Values.probes $probe) | nindent 12 }}
          {{- end }}
          {{- with .Values.drainDelaySeconds }}
          lifecycle:
            preStop:
              sleep: {seconds: {{ int . }}}
          {{- end }}
          resources: {{- toYaml .Values.resources | nindent 12 }}
      volumes: {{- toYaml $settings.volumes | nindent 8 }}
