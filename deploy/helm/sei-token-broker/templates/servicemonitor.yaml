{{- if .Values.serviceMonitor.enabled }}
{{- $monitor := .Values.serviceMonitor }}
{{- $scheme := include "sei-token-broker.scheme" . -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "sei-token-broker.metadata" (list . $monitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "sei-token-broker.selector" (list . "server") | nindent 6 }}
  endpoints:
    - port: {{ $scheme }}
      scheme: {{ $scheme }}
      path: /metrics
      interval: {{ $monitor.interval }}
      authorization:
        credentials:
          name: {{ $monitor.viewerKey.name | default .Values.secrets.name | quote }}
          key: {{ required "serviceMonitor.enabled needs serviceMonitor.viewerKey.key" $monitor.viewerKey.key | quote }}
      {{- /* The metrics have labels such as `app` and `tenant`, which a target's would displace. */}}
      honorLabels: true
      {{- /* The alert rules expect this job, whatever the release is called. */}}
      relabelings:
        - {action: replace, targetLabel: job, replacement: sei-token-broker}
      {{- if .Values.tls.enabled }}
      {{- /* Prometheus dials a pod's address, which no certificate names. */}}
      {{- $name := printf "%s.%s.svc" (include "sei-token-broker.fullname" .) .Release.Namespace }}
      {{- $ca := dict "secret" (dict "name" .Values.tls.secretName "key" "ca.crt") }}
      tlsConfig: {{- $monitor.tlsConfig | default (dict "serverName" $name "ca" $ca) | toYaml | nindent 8 }}
      {{- end }}
{{- end }}
