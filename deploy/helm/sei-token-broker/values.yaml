# docs/kubernetes.md explains how these fit together.

image:
  # No image is published: build one, and push it to your registry.
  repository: sei-token-broker
  # The chart's appVersion, if empty.
  tag: ""
  # `sha256:…`. It wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# null leaves the number to an autoscaler.
replicaCount: 2

# Keys of Secrets that you make. Each is mounted as a file, and one with an empty `key` is left out.
# After changing one, run `kubectl rollout restart`.
secrets:
  # The Secret of every reference in this file whose own `name` is empty.
  name: sei-token-broker
  databaseUrl: {name: "", key: database-url}
  redisUrl: {name: "", key: redis-url}
  masterKeys: {name: "", key: master-keys}
  adminKey: {name: "", key: admin-key}

# The variables of docs/settings.md, except those that other values here set.
settings:
  # The broker's own default is one for each core, which with no CPU limit means the node's.
  # Raise it with the cores in `resources`.
  BROKER_WORKERS: 2

listen:
  # "::" in an IPv6 cluster.
  address: 0.0.0.0
  port: 8080

tls:
  # Serves HTTPS. The probes, the Service, the Ingress and the ServiceMonitor follow.
  # Turning it on or off interrupts callers, since the one port changes its protocol.
  enabled: false
  # A Secret with `tls.crt` and `tls.key`, such as cert-manager makes. The certificate should name
  # `<service>.<namespace>.svc`. A renewed one is served with no restart.
  secretName: ""

# For master keys in Vault or OpenBao.
vault:
  address: ""
  namespace: ""
  # Entries of the form `transit:<mount>/<key>`, in place of `secrets.masterKeys`.
  # To have local keys beside them, put the whole list in that Secret instead.
  masterKeys: []
  # Sign in as this role, with a token of the pod's service account…
  role: ""
  authPath: kubernetes
  audience: ""
  # …or with a Vault token.
  token: {name: "", key: ""}
  # The roots of Vault's certificate, from a Secret or a ConfigMap.
  ca: {kind: Secret, name: "", key: ca.crt}

# Applies migrations before each install and upgrade, so the replicas' role needs only rights on rows.
# If the Job fails, the replicas stay as they were, and the Job is kept for its log.
migration:
  enabled: false
  # The URL of the schema's owner. The replicas never see it.
  databaseUrl: {name: "", key: owner-database-url}
  activeDeadlineSeconds: 1800
  podAnnotations: {}
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 128Mi}

service:
  type: ClusterIP
  port: 8080
  annotations: {}

# Put the controller's addresses in BROKER_TRUSTED_PROXIES, or the audit trail takes it for the client.
# With `tls.enabled`, the Service's port is named `https` and the Ingress has ingress-nginx's
# `backend-protocol` annotation. A controller that reads neither needs its own.
ingress:
  enabled: false
  className: ""
  host: ""
  # The certificate that the controller presents.
  tlsSecretName: ""
  annotations: {}

networkPolicy:
  enabled: false
  # Who may connect: by default, this namespace. Add callers, Prometheus and the Ingress controller.
  from:
    - podSelector: {}
  # Where the pods may connect. Narrow each rule with a `to`, and add any Sentinel, pooler or proxy.
  egress:
    - ports: [{port: 5432}]  # Postgres
    - ports: [{port: 6379}]  # Redis
    - ports: [{port: 443}]  # SEI, and issuers' keys
    - ports: [{port: 8200}]  # Vault
  # One more rule, kept apart so that replacing `egress` does not lose it. OpenShift needs 5353.
  dns:
    ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]

# Prometheus's `overrideHonorLabels` must be off, or a target's labels displace the broker's.
serviceMonitor:
  enabled: false
  # A platform viewer's API key, which /metrics needs.
  viewerKey: {name: "", key: viewer-key}
  interval: 30s
  labels: {}
  # If empty: trust `ca.crt` of `tls.secretName`, and expect the name `<service>.<namespace>.svc`.
  tlsConfig: {}

# The rules do not tell releases apart, so let each Prometheus scrape one.
prometheusRule:
  enabled: false
  labels: {}
  # Added to every alert, for routing. An alert about an app keeps its own `tenant` and `app`.
  alertLabels: {}
  # Your copy of the repository, put in front of each `runbook_url`.
  repositoryUrl: ""
  # Where admins reach the broker, put in front of each `dashboard_url`. By default BROKER_PUBLIC_URL.
  brokerUrl: ""

# How long a stopping pod goes on serving, so that load balancers drop it first.
# The grace period is this and 30 s.
drainDelaySeconds: 5

podDisruptionBudget:
  enabled: true
  # Not `minAvailable`, which with one replica would block the draining of its node.
  maxUnavailable: 1

# One with no `labelSelector` gets the replicas' own.
topologySpreadConstraints:
  - {topologyKey: topology.kubernetes.io/zone, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
  - {topologyKey: kubernetes.io/hostname, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}

resources:
  requests: {cpu: 250m, memory: 256Mi}
  # Leaves room for BROKER_PROXY_BODY_MEMORY, which is 256 MiB.
  limits: {memory: 1Gi}

probes:
  # Ten minutes, which is what a migration may take.
  startup: {periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 300}
  liveness: {periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 3}
  readiness: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 3}

serviceAccount:
  create: true
  name: ""
  annotations: {}

nameOverride: ""
fullnameOverride: ""
podAnnotations: {}
affinity: {}

# The rest apply to the migration's pod too.

# On OpenShift, which assigns the three ids, set them to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  # Mounted secrets belong to root, and are read through this group.
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []

# For the stores' CA files, or a proxy's URL that has a login.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
