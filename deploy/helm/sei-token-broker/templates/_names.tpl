{{- define "sei-token-broker.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* A release's name may have dots, and a Service's may not. */}}
{{- define "sei-token-broker.fullname" -}}
{{- $name := include "sei-token-broker.name" . }}
{{- $joined := contains $name .Release.Name | ternary .Release.Name (print .Release.Name "-" $name) }}
{{- .Values.fullnameOverride | default $joined | replace "." "-" | trunc 63 | trimAll "-" }}
{{- end }}

{{/* A Job's name becomes a label, so it too has 63 characters at most. */}}
{{- define "sei-token-broker.migrationName" -}}
{{ include "sei-token-broker.fullname" . | trunc 55 | trimAll "-" }}-migrate
{{- end }}

{{- define "sei-token-broker.serviceAccountName" -}}
{{- $account := .Values.serviceAccount }}
{{- $account.name | default ($account.create | ternary (include "sei-token-broker.fullname" .) "default") }}
{{- end }}

{{/* Also the port's name, from which meshes and some Ingress controllers learn the protocol. */}}
{{- define "sei-token-broker.scheme" -}}
{{ .Values.tls.enabled | ternary "https" "http" }}
{{- end }}

{{/* Takes the root and a component, which keeps the migration's pod out of the Service. */}}
{{- define "sei-token-broker.selector" -}}
{{- $root := first . -}}
app.kubernetes.io/name: {{ include "sei-token-broker.name" $root | quote }}
app.kubernetes.io/instance: {{ $root.Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Takes the root, a component, and further labels, which cannot replace the chart's. */}}
{{- define "sei-token-broker.labels" -}}
{{- $root := first . }}
{{- $labels := include "sei-token-broker.selector" (initial .) | fromYaml }}
{{- $_ := set $labels "app.kubernetes.io/version" $root.Chart.AppVersion }}
{{- $_ = set $labels "app.kubernetes.io/managed-by" $root.Release.Service }}
{{- $_ = set $labels "helm.sh/chart" (print $root.Chart.Name "-" $root.Chart.Version | replace "+" "_") }}
{{- merge $labels (last . | default dict) | toYaml }}
{{- end }}

{{/* Takes the root and further labels. */}}
{{- define "sei-token-broker.metadata" -}}
{{- $root := first . -}}
name: {{ include "sei-token-broker.fullname" $root | quote }}
namespace: {{ $root.Release.Namespace | quote }}
labels: {{- include "sei-token-broker.labels" (list $root "server" (last .)) | nindent 2 }}
{{- end }}

{{/*
Takes the root and a weight. Hooks run before the rest of a release exists, so all that the
migration needs is a hook too. A Job that fails is kept, for its log.
*/}}
{{- define "sei-token-broker.hookMetadata" -}}
{{- $root := first . -}}
name: {{ include "sei-token-broker.migrationName" $root | quote }}
namespace: {{ $root.Release.Namespace | quote }}
labels: {{- include "sei-token-broker.labels" (list $root "migration" dict) | nindent 2 }}
annotations:
  helm.sh/hook: pre-install,pre-upgrade
  helm.sh/hook-weight: {{ last . | quote }}
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}
