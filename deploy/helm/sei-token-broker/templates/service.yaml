{{- $scheme := include "sei-token-broker.scheme" . -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "sei-token-broker.metadata" (list . dict) | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "sei-token-broker.selector" (list . "server") | nindent 4 }}
  ports:
    - name: {{ $scheme }}
      appProtocol: {{ $scheme }}
      port: {{ int .Values.service.port }}
      targetPort: {{ $scheme }}
