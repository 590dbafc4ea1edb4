# Alert rules for sei-token-broker. They expect the scrape job to be named `sei-token-broker`.
# Put the address of your copy of the docs in front of each `runbook_url`, and the broker's in front
# of each `dashboard_url`; see docs/monitoring.md.
groups:
  - name: sei-token-broker-replicas
    rules:
      - alert: SeiBrokerDown
        expr: absent(up{job="sei-token-broker"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No replica of the token broker answers its scrape."
          runbook_url: docs/runbook.md#seibrokerdown

      - alert: SeiBrokerReplicaDown
        expr: up{job="sei-token-broker"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.instance }} does not answer its scrape."
          runbook_url: docs/runbook.md#seibrokerreplicadown

      - alert: SeiBrokerPostgresDown
        expr: sei_broker_dependency_up{dependency="postgres"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Replica {{ $labels.instance }} cannot reach Postgres."
          runbook_url: docs/runbook.md#seibrokerpostgresdown

      - alert: SeiBrokerPostgresReadOnly
        expr: |
          sei_broker_postgres_writable == 0
            and ignoring (dependency) sei_broker_dependency_up{dependency="postgres"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Postgres is read-only, or fails the writes of replica {{ $labels.instance }}."
          runbook_url: docs/runbook.md#seibrokerpostgresreadonly

      # Two thirds of the default BROKER_MAX_STALE. Change both together.
      - alert: SeiBrokerCopyStale
        expr: sei_broker_copy_age_seconds > 600
        labels: {severity: critical}
        annotations:
          summary: "Replica {{ $labels.instance }} is about to stop serving tokens."
          runbook_url: docs/runbook.md#seibrokercopystale

      - alert: SeiBrokerRedisDown
        expr: sei_broker_dependency_up{dependency="redis"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.instance }} cannot reach Redis."
          runbook_url: docs/runbook.md#seibrokerredisdown

      - alert: SeiBrokerVaultDown
        expr: sei_broker_dependency_up{dependency="vault"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.instance }} cannot use Vault."
          runbook_url: docs/runbook.md#seibrokervaultdown

      # One replica that is shut out is enough: it refuses JWTs after the issuer's next rotation.
      - alert: SeiBrokerIssuerFailing
        expr: max by (issuer) (sei_broker_issuer_failing) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The keys of issuer {{ $labels.issuer }} cannot be fetched, or none is usable."
          runbook_url: docs/runbook.md#seibrokerissuerfailing

      # A certificate with a short life is always near its end, so these also go by its share.
      - alert: SeiBrokerListenerCertificateExpiring
        expr: |
          sei_broker_listener_certificate_expiry_timestamp_seconds - time() < 14 * 86400
            unless time() - sei_broker_listener_certificate_start_timestamp_seconds
              < 3 * (sei_broker_listener_certificate_expiry_timestamp_seconds - time())
        labels: {severity: warning}
        annotations:
          summary: "The TLS certificate of replica {{ $labels.instance }} is overdue for renewal."
          runbook_url: docs/runbook.md#seibrokerlistenercertificateexpiring

      - alert: SeiBrokerListenerCertificateAlmostExpired
        expr: |
          sei_broker_listener_certificate_expiry_timestamp_seconds - time() < 3 * 86400
            unless time() - sei_broker_listener_certificate_start_timestamp_seconds
              < 9 * (sei_broker_listener_certificate_expiry_timestamp_seconds - time())
        labels: {severity: critical}
        annotations:
          summary: "The TLS certificate of replica {{ $labels.instance }} is about to expire, or has."
          runbook_url: docs/runbook.md#seibrokerlistenercertificatealmostexpired

      # A 502 has its app's own alert, and the proxy's statuses may be SEI's.
      - alert: SeiBrokerCallersFailing
        expr: |
          sum(rate(sei_broker_http_requests_total{route=~"/tokens.*|/oauth/token", status=~"500|503"}[5m]))
            / sum(rate(sei_broker_http_requests_total{route=~"/tokens.*|/oauth/token"}[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of token requests fail."
          runbook_url: docs/runbook.md#seibrokercallersfailing

      - alert: SeiBrokerAuditEventsDropped
        expr: increase(sei_broker_audit_dropped_events_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.instance }} has lost audit events."
          runbook_url: docs/runbook.md#seibrokerauditeventsdropped

  - name: sei-token-broker-apps
    rules:
      # Every replica reports the same apps, so each rule folds them into one alert.
      - alert: SeiBrokerAppPaused
        expr: max by (tenant, app, cause) (sei_broker_app_paused) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.tenant }}/{{ $labels.app }} is paused: {{ $labels.cause }}."
          runbook_url: docs/runbook.md#seibrokerapppaused
          dashboard_url: "/status/#{{ $labels.tenant }}/{{ $labels.app }}"

      # Without `cause`: one that changes would restart the wait.
      - alert: SeiBrokerAppFailing
        expr: max by (tenant, app) (sei_broker_app_failing) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tenant }}/{{ $labels.app }} cannot get new tokens."
          runbook_url: docs/runbook.md#seibrokerappfailing
          dashboard_url: "/status/#{{ $labels.tenant }}/{{ $labels.app }}"

      - alert: SeiBrokerAppCallsFailing
        expr: max by (tenant, app) (sei_broker_app_calls_failing) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Most proxied calls of {{ $labels.tenant }}/{{ $labels.app }} fail."
          runbook_url: docs/runbook.md#seibrokerappcallsfailing
          dashboard_url: "/status/#{{ $labels.tenant }}/{{ $labels.app }}"

      # By apps, not mints: one failing app's retries outnumber the mints of many healthy ones.
      - alert: SeiBrokerUpstreamFailing
        expr: |
          sum(increase(sei_broker_mints_total{outcome=~"unavailable|refused"}[10m])) >= 5
            and count(max by (tenant, app) (sei_broker_app_failing))
              > sum(max by (state) (sei_broker_apps{state=~"ready|failing"})) / 2
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Most apps in use cannot get new tokens from SEI."
          runbook_url: docs/runbook.md#seibrokerupstreamfailing

      - alert: SeiBrokerUpstreamSlow
        expr: |
          histogram_quantile(0.9,
            sum by (le) (rate(sei_broker_mint_duration_seconds_bucket{outcome="minted"}[1h]))) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "SEI takes more than 5 seconds over one mint in ten."
          runbook_url: docs/runbook.md#seibrokerupstreamslow

      - alert: SeiBrokerCertificateExpiring
        expr: |
          max by (tenant, app) (sei_broker_certificate_expiry_timestamp_seconds) - time()
            < 30 * 86400 >= 7 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.tenant }}/{{ $labels.app }} expires within 30 days."
          runbook_url: docs/runbook.md#seibrokercertificateexpiring
          dashboard_url: "/status/#{{ $labels.tenant }}/{{ $labels.app }}"

      - alert: SeiBrokerCertificateAlmostExpired
        expr: max by (tenant, app) (sei_broker_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
        labels: {severity: critical}
        annotations:
          summary: "The certificate of {{ $labels.tenant }}/{{ $labels.app }} expires within 7 days, or has expired."
          runbook_url: docs/runbook.md#seibrokercertificatealmostexpired
          dashboard_url: "/status/#{{ $labels.tenant }}/{{ $labels.app }}"

      - alert: SeiBrokerApiKeyExpiring
        expr: max by (tenant, holder) (sei_broker_api_key_expiry_timestamp_seconds) - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "An API key of {{ $labels.holder }} expires within 14 days, or has expired."
          runbook_url: docs/runbook.md#seibrokerapikeyexpiring
