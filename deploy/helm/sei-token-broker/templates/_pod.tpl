{{/* What the replicas' pods and the migration's have in common. */}}
{{- define "sei-token-broker.pod" -}}
automountServiceAccountToken: false
{{- /* Or a Service named `broker` or `vault` would add variables that look like settings. */}}
enableServiceLinks: false
securityContext: {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $field, $value := pick .Values "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" }}
{{- if $value }}
{{ dict $field $value | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{/* Takes the root and the container's variables, as a dict. */}}
{{- define "sei-token-broker.container" -}}
{{- $root := first . }}
{{- $env := last . }}
{{- with $root.Values.image }}
{{- $version := empty .digest | ternary (print ":" (.tag | default $root.Chart.AppVersion)) (print "@" .digest) -}}
image: {{ print .repository $version | quote }}
imagePullPolicy: {{ .pullPolicy }}
{{- end }}
securityContext: {{- toYaml $root.Values.securityContext | nindent 2 }}
{{- /* The reason for a failed start then shows in `kubectl describe`. */}}
terminationMessagePolicy: FallbackToLogsOnError
env:
  {{- range $name, $value := $env }}
  - name: {{ $name }}
    {{- /* Numbers arrive as floats, and a million would print as 1e+06. */}}
    value: {{ kindIs "float64" $value | ternary (int64 $value) $value | join "," | quote }}
  {{- end }}
  {{- range $root.Values.extraEnv }}
  {{- if hasKey $env .name }}
  {{- fail (printf "extraEnv has %s, which another value sets" .name) }}
  {{- end }}
  - {{ toYaml . | nindent 4 | trim }}
  {{- end }}
volumeMounts:
  {{- /* The whole volume, since a file mounted by `subPath` is never renewed. */}}
  - name: sei-token-broker
    mountPath: {{ include "sei-token-broker.mountPath" . }}
    readOnly: true
  {{- with $root.Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "sei-token-broker.mountPath" -}}
/etc/sei-token-broker
{{- end }}

{{/*
Takes the root and a dict of files, each under the variable that names it: a `key` of a Secret or
ConfigMap, or a service account's token. Gives their `env` and the pod's `volumes`.
*/}}
{{- define "sei-token-broker.files" -}}
{{- $root := first . }}
{{- $env := dict }}
{{- $sources := list }}
{{- range $variable, $file := last . }}
  {{- $path := trimSuffix "_FILE" $variable | lower | replace "_" "-" }}
  {{- $source := dict }}
  {{- if eq ($file.kind | default "") "ServiceAccountToken" }}
    {{- $token := dict "path" $path "expirationSeconds" 3600 }}
    {{- with $file.audience }}{{ $_ := set $token "audience" . }}{{ end }}
    {{- $source = dict "serviceAccountToken" $token }}
  {{- else if $file.key }}
    {{- $items := list (dict "key" $file.key "path" $path) }}
    {{- $name := $file.name | default $root.Values.secrets.name }}
    {{- $source = dict ($file.kind | default "Secret" | untitle) (dict "name" $name "items" $items) }}
  {{- end }}
  {{- if $source }}
    {{- $sources = append $sources $source }}
    {{- $_ := set $env $variable (print (include "sei-token-broker.mountPath" .) "/" $path) }}
  {{- end }}
{{- end }}
{{- $volume := dict "name" "sei-token-broker" "projected" (dict "defaultMode" 0440 "sources" $sources) }}
{{- dict "env" $env "volumes" (prepend ($root.Values.extraVolumes | default list) $volume) | toYaml }}
{{- end }}
