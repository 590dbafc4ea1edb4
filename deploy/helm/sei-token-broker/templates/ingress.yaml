{{- if .Values.ingress.enabled }}
{{- $host := required "ingress.enabled needs ingress.host" .Values.ingress.host }}
{{- $backend := .Values.tls.enabled | ternary (dict "nginx.ingress.kubernetes.io/backend-protocol" "HTTPS") dict -}}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "sei-token-broker.metadata" (list . dict) | nindent 2 }}
  {{- with merge dict (.Values.ingress.annotations | default dict) $backend }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- /* Always, since keys and tokens cross it. With no Secret, the controller uses its own certificate. */}}
  tls:
    - hosts: [{{ quote $host }}]
      {{- with .Values.ingress.tlsSecretName }}
      secretName: {{ quote . }}
      {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: {{ include "sei-token-broker.fullname" . | quote }}
                port: {name: {{ include "sei-token-broker.scheme" . }}}
{{- end }}
