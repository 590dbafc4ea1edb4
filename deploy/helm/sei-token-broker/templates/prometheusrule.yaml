{{- if .Values.prometheusRule.enabled }}
{{- /* A link to deploy/prometheus/alerts.yml, which `helm package` replaces with the file. */}}
{{- $groups := (.Files.Get "files/alerts.yml" | fromYaml).groups }}
{{- $_ := required "files/alerts.yml has no rules: it is a symbolic link, so check out with core.symlinks" $groups }}
{{- range $groups }}
  {{- range $rule := .rules }}
    {{- $_ := set $rule "labels" (merge dict $rule.labels ($.Values.prometheusRule.alertLabels | default dict)) }}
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
