{{- if .Values.prometheusRule.enabled }}
{{- /* A link to deploy/prometheus/alerts.yml, which `helm package` replaces with the file. */}}
{{- $groups := (.Files.Get "files/alerts.yml" | fromYaml).groups }}
{{- $_ := required "files/alerts.yml has no rules: it is a symbolic link, so check out with core.symlinks" $groups }}
{{- $broker := .Values.prometheusRule.brokerUrl | default (get (.Values.settings | default dict) "BROKER_PUBLIC_URL") }}
{{- range $groups }}
  {{- range $rule := .rules }}
    {{- $added := deepCopy ($.Values.prometheusRule.alertLabels | default dict) }}
    {{- /* A fixed `app` would displace the alert's own, and fail the rule once two apps alert. */}}
    {{- range regexFind `^max by \([^)]*` $rule.expr | trimPrefix "max by (" | splitList ", " }}
      {{- $_ := unset $added . }}
    {{- end }}
    {{- $_ := set $rule "labels" (merge dict $rule.labels $added) }}
    {{- with $rule.annotations.dashboard_url }}
      {{- $_ := set $rule.annotations "dashboard_url" (print (trimSuffix "/" $broker) .) }}
    {{- end }}
    {{- with $.Values.prometheusRule.repositoryUrl }}
      {{- $_ := set $rule.annotations "runbook_url" (print (trimSuffix "/" .) "/" $rule.annotations.runbook_url) }}
    {{- end }}
  {{- end }}
{{- end -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "sei-token-broker.metadata" (list . .Values.prometheusRule.labels) | nindent 2 }}
spec:
  groups: {{- toYaml $groups | nindent 4 }}
{{- end }}
