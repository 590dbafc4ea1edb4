{{/* The replicas' `env` and `volumes`. */}}
{{- define "sei-token-broker.settings" -}}
{{- $env := deepCopy (.Values.settings | default dict) }}
{{- with .Values.listen }}
  {{- $address := contains ":" .address | ternary (printf "[%s]" .address) .address }}
  {{- $_ := set $env "BROKER_LISTEN" (printf "%s:%d" $address (int .port)) }}
{{- end }}

{{- $secrets := .Values.secrets }}
{{- $files := dict
  "DATABASE_URL_FILE" $secrets.databaseUrl
  "REDIS_URL_FILE" $secrets.redisUrl
  "BROKER_MASTER_KEYS_FILE" $secrets.masterKeys
  "BROKER_ADMIN_KEY_FILE" $secrets.adminKey }}

{{- if .Values.tls.enabled }}
  {{- $name := required "tls.enabled needs tls.secretName" .Values.tls.secretName }}
  {{- $_ := set $files "BROKER_TLS_CERT_FILE" (dict "name" $name "key" "tls.crt") }}
  {{- $_ = set $files "BROKER_TLS_KEY_FILE" (dict "name" $name "key" "tls.key") }}
{{- else if .Values.tls.secretName }}
  {{- fail "tls.secretName is set and tls.enabled is not, so the broker would serve plain HTTP" }}
{{- end }}

{{- with .Values.vault }}
  {{- if or .address .masterKeys .role .token.key }}
    {{- $_ := set $env "VAULT_ADDR" (required "the other values of vault need vault.address" .address) }}
    {{- $_ = set $files "VAULT_TOKEN_FILE" .token }}
  {{- end }}
  {{- if and .token.name (not .token.key) }}{{ fail "vault.token.name needs vault.token.key" }}{{ end }}
  {{- if and .role .token.key }}{{ fail "set vault.role or vault.token, not both" }}{{ end }}
  {{- if .namespace }}{{ $_ := set $env "VAULT_NAMESPACE" .namespace }}{{ end }}
  {{- if .ca.name }}{{ $_ := set $files "VAULT_CACERT" .ca }}{{ end }}
  {{- if .role }}
    {{- $_ := set $env "BROKER_VAULT_ROLE" .role }}
    {{- $_ = set $env "BROKER_VAULT_AUTH_PATH" .authPath }}
    {{- $_ = set $files "BROKER_VAULT_JWT_FILE" (dict "kind" "ServiceAccountToken" "audience" .audience) }}
  {{- end }}
  {{- if .masterKeys }}
    {{- $_ := set $env "BROKER_MASTER_KEYS" .masterKeys }}
    {{- $_ = unset $files "BROKER_MASTER_KEYS_FILE" }}
  {{- end }}
{{- end }}

{{- $mounted := include "sei-token-broker.files" (list . $files) | fromYaml }}
{{- set $mounted "env" (merge $env $mounted.env) | toYaml }}
{{- end }}
