# Run with `promtool test rules`. A check with no `exp_alerts` expects the alert to be silent.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one lost replica is a warning, and the last one is critical
    interval: 1m
    input_series:
      - series: 'up{job="sei-token-broker", instance="a"}'
        values: 1 0x20
      - series: 'up{job="sei-token-broker", instance="b"}'
        values: 1x9 0x10
    alert_rule_test:
      - {eval_time: 3m, alertname: SeiBrokerReplicaDown}
      - eval_time: 8m
        alertname: SeiBrokerReplicaDown
        exp_alerts:
          - exp_labels: {severity: warning, job: sei-token-broker, instance: a}
            exp_annotations:
              summary: "Replica a does not answer its scrape."
              runbook_url: docs/runbook.md#seibrokerreplicadown
      - {eval_time: 9m, alertname: SeiBrokerDown}
      - eval_time: 13m
        alertname: SeiBrokerDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No replica of the token broker answers its scrape."
              runbook_url: docs/runbook.md#seibrokerdown

  - name: an outage of Postgres alerts at once, and again before the copy runs out
    interval: 1m
    input_series:
      - series: 'sei_broker_dependency_up{dependency="postgres", instance="a"}'
        values: 1 0 1 0x15
      - series: 'sei_broker_copy_age_seconds{instance="a"}'
        values: 0 0 0 0+60x15
    alert_rule_test:
      - {eval_time: 1m, alertname: SeiBrokerPostgresDown}
      - eval_time: 4m
        alertname: SeiBrokerPostgresDown
        exp_alerts:
          - exp_labels: {severity: critical, dependency: postgres, instance: a}
            exp_annotations:
              summary: "Replica a cannot reach Postgres."
              runbook_url: docs/runbook.md#seibrokerpostgresdown
      - {eval_time: 12m, alertname: SeiBrokerRedisDown}
      - {eval_time: 12m, alertname: SeiBrokerCopyStale}
      - eval_time: 14m
        alertname: SeiBrokerCopyStale
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: "Replica a is about to stop serving tokens."
              runbook_url: docs/runbook.md#seibrokercopystale

  - name: a Postgres that takes no writes alerts, unless it is down altogether
    interval: 1m
    input_series:
      - series: 'sei_broker_postgres_writable{instance="a"}'
        values: 1 0 1 0x10
      - series: 'sei_broker_dependency_up{dependency="postgres", instance="a"}'
        values: 1x6 0x6
      - series: 'sei_broker_dependency_up{dependency="redis", instance="a"}'
        values: 1x13
    alert_rule_test:
      - {eval_time: 1m, alertname: SeiBrokerPostgresReadOnly}
      - eval_time: 5m
        alertname: SeiBrokerPostgresReadOnly
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: "Postgres is read-only, or fails the writes of replica a."
              runbook_url: docs/runbook.md#seibrokerpostgresreadonly
      - {eval_time: 9m, alertname: SeiBrokerPostgresReadOnly}

  - name: Redis may be away for a few minutes
    interval: 1m
    input_series:
      - series: 'sei_broker_dependency_up{dependency="redis", instance="a"}'
        values: 1 0x10
    alert_rule_test:
      - {eval_time: 4m, alertname: SeiBrokerRedisDown}
      - eval_time: 7m
        alertname: SeiBrokerRedisDown
        exp_alerts:
          - exp_labels: {severity: warning, dependency: redis, instance: a}
            exp_annotations:
              summary: "Replica a cannot reach Redis."
              runbook_url: docs/runbook.md#seibrokerredisdown
      - {eval_time: 7m, alertname: SeiBrokerPostgresDown}

  - name: only the broker's own failures to give a token count
    interval: 1m
    input_series:
      - series: 'sei_broker_http_requests_total{route="/tokens/{app}", status="200"}'
        values: 0+60x30
      - series: 'sei_broker_http_requests_total{route="/tokens/{app}", status="502"}'
        values: 0+20x30
      - series: 'sei_broker_http_requests_total{route="/proxy/{app}/{path}", status="503"}'
        values: 0+500x30
      - series: 'sei_broker_http_requests_total{route="/oauth/token", status="503"}'
        values: 0x14 20+20x15
    alert_rule_test:
      - {eval_time: 14m, alertname: SeiBrokerCallersFailing}
      - eval_time: 28m
        alertname: SeiBrokerCallersFailing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "20% of token requests fail."
              runbook_url: docs/runbook.md#seibrokercallersfailing

  - name: one lost audit event alerts for a while
    interval: 1m
    input_series:
      - series: 'sei_broker_audit_dropped_events_total{instance="a"}'
        values: 0x4 1x30
    alert_rule_test:
      - {eval_time: 4m, alertname: SeiBrokerAuditEventsDropped}
      - eval_time: 6m
        alertname: SeiBrokerAuditEventsDropped
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "Replica a has lost audit events."
              runbook_url: docs/runbook.md#seibrokerauditeventsdropped
      - {eval_time: 25m, alertname: SeiBrokerAuditEventsDropped}

  - name: a paused app alerts once for all replicas, until it is mended
    interval: 1m
    input_series:
      - series: 'sei_broker_app_paused{tenant="acme", app="investors", cause="credentials_rejected", instance="a"}'
        values: _ 1x3 stale
      - series: 'sei_broker_app_paused{tenant="acme", app="investors", cause="credentials_rejected", instance="b"}'
        values: _ 1x3 stale
    alert_rule_test:
      - {eval_time: 0m, alertname: SeiBrokerAppPaused}
      - eval_time: 1m
        alertname: SeiBrokerAppPaused
        exp_alerts:
          - exp_labels: {severity: critical, tenant: acme, app: investors, cause: credentials_rejected}
            exp_annotations:
              summary: "acme/investors is paused: credentials_rejected."
              runbook_url: docs/runbook.md#seibrokerapppaused
              dashboard_url: "/status/#acme/investors"
      - {eval_time: 6m, alertname: SeiBrokerAppPaused}

  - name: a failing app alerts although its cause changes
    interval: 1m
    input_series:
      - series: 'sei_broker_app_failing{tenant="acme", app="investors", cause="timeout", instance="a"}'
        values: 1x2 stale
      - series: 'sei_broker_app_failing{tenant="acme", app="investors", cause="server_error", instance="a"}'
        values: _x3 1x5
    alert_rule_test:
      - {eval_time: 4m, alertname: SeiBrokerAppFailing}
      - eval_time: 6m
        alertname: SeiBrokerAppFailing
        exp_alerts:
          - exp_labels: {severity: warning, tenant: acme, app: investors}
            exp_annotations:
              summary: "acme/investors cannot get new tokens."
              runbook_url: docs/runbook.md#seibrokerappfailing
              dashboard_url: "/status/#acme/investors"

  - name: failing calls alert once for all replicas, when they have lasted and until they end
    interval: 1m
    input_series:
      - series: 'sei_broker_app_calls_failing{tenant="acme", app="investors", instance="a"}'
        values: 1x4 stale
      - series: 'sei_broker_app_calls_failing{tenant="acme", app="investors", instance="b"}'
        values: 1x4 stale
    alert_rule_test:
      - {eval_time: 1m, alertname: SeiBrokerAppCallsFailing}
      - eval_time: 3m
        alertname: SeiBrokerAppCallsFailing
        exp_alerts:
          - exp_labels: {severity: warning, tenant: acme, app: investors}
            exp_annotations:
              summary: "Most proxied calls of acme/investors fail."
              runbook_url: docs/runbook.md#seibrokerappcallsfailing
              dashboard_url: "/status/#acme/investors"
      - {eval_time: 6m, alertname: SeiBrokerAppCallsFailing}

  - name: SEI is failing when most apps are, and not for one app's retries
    interval: 1m
    input_series:
      - series: 'sei_broker_mints_total{outcome="unavailable"}'
        values: 0+2x19 38x20
      - series: 'sei_broker_app_failing{tenant="acme", app="investors", cause="timeout", instance="a"}'
        values: 1x40
      - series: 'sei_broker_app_failing{tenant="acme", app="portfolios", cause="timeout", instance="a"}'
        values: _x12 1x28
      - series: 'sei_broker_apps{state="failing"}'
        values: 1x11 2x28
      - series: 'sei_broker_apps{state="ready"}'
        values: 2x11 1x28
      - series: 'sei_broker_apps{state="idle"}'
        values: 50x40
    alert_rule_test:
      - {eval_time: 11m, alertname: SeiBrokerUpstreamFailing}
      - eval_time: 16m
        alertname: SeiBrokerUpstreamFailing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Most apps in use cannot get new tokens from SEI."
              runbook_url: docs/runbook.md#seibrokerupstreamfailing
      - {eval_time: 35m, alertname: SeiBrokerUpstreamFailing}

  - name: SEI turns slow
    interval: 1m
    input_series:
      - series: 'sei_broker_mint_duration_seconds_bucket{outcome="minted", le="5.0"}'
        values: 0+1x29 29x40
      - series: 'sei_broker_mint_duration_seconds_bucket{outcome="minted", le="10.0"}'
        values: 0+1x70
      - series: 'sei_broker_mint_duration_seconds_bucket{outcome="minted", le="+Inf"}'
        values: 0+1x70
    alert_rule_test:
      - {eval_time: 29m, alertname: SeiBrokerUpstreamSlow}
      - eval_time: 60m
        alertname: SeiBrokerUpstreamSlow
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "SEI takes more than 5 seconds over one mint in ten."
              runbook_url: docs/runbook.md#seibrokerupstreamslow

  # The tests' clock starts at zero, so these are 31, 29 and 6 days away.
  - name: a certificate has one alert at a time
    interval: 1m
    input_series:
      - series: 'sei_broker_certificate_expiry_timestamp_seconds{tenant="acme", app="later"}'
        values: 2678400x2
      - series: 'sei_broker_certificate_expiry_timestamp_seconds{tenant="acme", app="soon"}'
        values: 2505600x2
      - series: 'sei_broker_certificate_expiry_timestamp_seconds{tenant="acme", app="now"}'
        values: 518400x2
    alert_rule_test:
      - eval_time: 1m
        alertname: SeiBrokerCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, tenant: acme, app: soon}
            exp_annotations:
              summary: "The certificate of acme/soon expires within 30 days."
              runbook_url: docs/runbook.md#seibrokercertificateexpiring
              dashboard_url: "/status/#acme/soon"
      - eval_time: 1m
        alertname: SeiBrokerCertificateAlmostExpired
        exp_alerts:
          - exp_labels: {severity: critical, tenant: acme, app: now}
            exp_annotations:
              summary: "The certificate of acme/now expires within 7 days, or has expired."
              runbook_url: docs/runbook.md#seibrokercertificatealmostexpired
              dashboard_url: "/status/#acme/now"

  - name: a key alerts at 13 days, and not at 15
    interval: 1m
    input_series:
      - series: 'sei_broker_api_key_expiry_timestamp_seconds{tenant="acme", holder="caller/later"}'
        values: 1296000x2
      - series: 'sei_broker_api_key_expiry_timestamp_seconds{tenant="acme", holder="caller/billing"}'
        values: 1123200x2
    alert_rule_test:
      - eval_time: 1m
        alertname: SeiBrokerApiKeyExpiring
        exp_alerts:
          - exp_labels: {severity: warning, tenant: acme, holder: caller/billing}
            exp_annotations:
              summary: "An API key of caller/billing expires within 14 days, or has expired."
              runbook_url: docs/runbook.md#seibrokerapikeyexpiring

  - name: an outage of Vault alerts once it has lasted
    interval: 1m
    input_series:
      - series: 'sei_broker_dependency_up{dependency="vault", instance="a"}'
        values: 1 0x10
    alert_rule_test:
      - {eval_time: 4m, alertname: SeiBrokerVaultDown}
      - eval_time: 7m
        alertname: SeiBrokerVaultDown
        exp_alerts:
          - exp_labels: {severity: warning, dependency: vault, instance: a}
            exp_annotations:
              summary: "Replica a cannot use Vault."
              runbook_url: docs/runbook.md#seibrokervaultdown

  - name: an issuer alerts once, if it keeps failing on any replica, and until it recovers
    interval: 1m
    input_series:
      - {series: 'sei_broker_issuer_failing{issuer="sso", instance="a"}', values: 0 1x7 0x3}
      - {series: 'sei_broker_issuer_failing{issuer="sso", instance="b"}', values: 0x12}
      - {series: 'sei_broker_issuer_failing{issuer="brief", instance="a"}', values: 0x4 1x2 0x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: SeiBrokerIssuerFailing}
      - eval_time: 7m
        alertname: SeiBrokerIssuerFailing
        exp_alerts:
          - exp_labels: {severity: warning, issuer: sso}
            exp_annotations:
              summary: "The keys of issuer sso cannot be fetched, or none is usable."
              runbook_url: docs/runbook.md#seibrokerissuerfailing
      - {eval_time: 10m, alertname: SeiBrokerIssuerFailing}

  - name: a listener's certificate alerts by the time and by the share of its life that is left
    interval: 1m
    input_series:
      # 8 hours of 24 are left.
      - {series: 'sei_broker_listener_certificate_start_timestamp_seconds{instance="brief"}', values: "-57600"}
      - {series: 'sei_broker_listener_certificate_expiry_timestamp_seconds{instance="brief"}', values: "28800"}
      # 20 days of 400.
      - {series: 'sei_broker_listener_certificate_start_timestamp_seconds{instance="long"}', values: "-32832000"}
      - {series: 'sei_broker_listener_certificate_expiry_timestamp_seconds{instance="long"}', values: "1728000"}
      # 10 days of 90.
      - {series: 'sei_broker_listener_certificate_start_timestamp_seconds{instance="late"}', values: "-6912000"}
      - {series: 'sei_broker_listener_certificate_expiry_timestamp_seconds{instance="late"}', values: "864000"}
      # 1 hour of 24.
      - {series: 'sei_broker_listener_certificate_start_timestamp_seconds{instance="ending"}', values: "-82800"}
      - {series: 'sei_broker_listener_certificate_expiry_timestamp_seconds{instance="ending"}', values: "3600"}
    alert_rule_test:
      - eval_time: 0m
        alertname: SeiBrokerListenerCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, instance: late}
            exp_annotations:
              summary: "The TLS certificate of replica late is overdue for renewal."
              runbook_url: docs/runbook.md#seibrokerlistenercertificateexpiring
          - exp_labels: {severity: warning, instance: ending}
            exp_annotations:
              summary: "The TLS certificate of replica ending is overdue for renewal."
              runbook_url: docs/runbook.md#seibrokerlistenercertificateexpiring
      - eval_time: 0m
        alertname: SeiBrokerListenerCertificateAlmostExpired
        exp_alerts:
          - exp_labels: {severity: critical, instance: ending}
            exp_annotations:
              summary: "The TLS certificate of replica ending is about to expire, or has."
              runbook_url: docs/runbook.md#seibrokerlistenercertificatealmostexpired
