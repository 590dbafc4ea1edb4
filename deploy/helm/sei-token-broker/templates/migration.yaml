{{- if .Values.migration.enabled }}
{{- $url := .Values.migration.databaseUrl }}
{{- $_ := required "migration.enabled needs migration.databaseUrl.key" $url.key }}
{{- $settings := include "sei-token-broker.files" (list . (dict "DATABASE_URL_FILE" $url)) | fromYaml }}
{{- if .Values.serviceAccount.create -}}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "sei-token-broker.hookMetadata" (list . -1) | nindent 2 }}
automountServiceAccountToken: false
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata: {{- include "sei-token-broker.hookMetadata" (list . 0) | nindent 2 }}
spec:
  backoffLimit: 2
  activeDeadlineSeconds: {{ int .Values.migration.activeDeadlineSeconds }}
  template:
    metadata:
      labels: {{- include "sei-token-broker.labels" (list . "migration" .Values.podLabels) | nindent 8 }}
      {{- with .Values.migration.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "sei-token-broker.pod" . | nindent 6 }}
      {{- $account := .Values.serviceAccount.create | ternary "migrationName" "serviceAccountName" }}
      serviceAccountName: {{ include (print "sei-token-broker." $account) . | quote }}
      restartPolicy: Never
      containers:
        - name: migrate
          args: [migrate]
          {{- include "sei-token-broker.container" (list . $settings.env) | nindent 10 }}
          resources: {{- toYaml .Values.migration.resources | nindent 12 }}
      volumes: {{- toYaml $settings.volumes | nindent 8 }}
{{- end }}
