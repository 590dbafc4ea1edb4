# Values that turn on every part of the chart.
image: {repository: registry.example.com/sei-token-broker, tag: "1.0"}
imagePullSecrets: [{name: registry}]
settings:
  BROKER_ADMIN_RATE: 1000000
  BROKER_ALLOWED_UPSTREAMS: [https://a.example.com, https://b.example.com]
  BROKER_MAX_STALE: 10m
tls: {enabled: true, secretName: broker-tls}
vault:
  address: https://vault.example.com:8200
  namespace: payments
  masterKeys: [transit:transit/new, transit:transit/old]
  role: broker
  audience: vault
  ca: {kind: ConfigMap, name: roots}
migration: {enabled: true, podAnnotations: {sidecar.istio.io/inject: "false"}}
service: {port: 443, annotations: {example.com/owner: platform}}
ingress: {enabled: true, className: nginx, host: tokens.example.com, tlsSecretName: public-tls}
networkPolicy:
  enabled: true
  egress: [{to: [{ipBlock: {cidr: 192.0.2.0/24}}]}]
serviceMonitor: {enabled: true, labels: {release: prometheus}}
prometheusRule: {enabled: true, labels: {release: prometheus}}
serviceAccount: {annotations: {example.com/owner: platform}}
podAnnotations: {example.com/owner: platform}
podLabels: {team: platform, app.kubernetes.io/component: overruled}
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms: [{matchExpressions: [{key: egress, operator: Exists}]}]
priorityClassName: critical
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: egress, operator: Exists}]
extraEnv: [{name: HTTPS_PROXY, valueFrom: {secretKeyRef: {name: proxy, key: url}}}]
extraVolumes: [{name: roots, configMap: {name: roots}}]
extraVolumeMounts: [{name: roots, mountPath: /etc/roots, readOnly: true}]
