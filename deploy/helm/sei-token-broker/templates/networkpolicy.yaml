{{- if .Values.networkPolicy.enabled }}
{{- $egress := prepend .Values.networkPolicy.egress .Values.networkPolicy.dns -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "sei-token-broker.metadata" (list . dict) | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "sei-token-broker.selector" (list . "server") | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: {{- toYaml .Values.networkPolicy.from | nindent 8 }}
      ports: [{port: {{ int .Values.listen.port }}}]
  egress: {{- toYaml $egress | nindent 4 }}
{{- if .Values.migration.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "sei-token-broker.hookMetadata" (list . -1) | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "sei-token-broker.selector" (list . "migration") | nindent 6 }}
  policyTypes: [Ingress, Egress]
  egress: {{- toYaml $egress | nindent 4 }}
{{- end }}
{{- end }}
