# A Prometheus configuration to start from. See docs/monitoring.md.
rule_files: [alerts.yml]

scrape_configs:
  # The alert rules expect this name.
  - job_name: sei-token-broker
    # The metrics have labels such as `app` and `tenant`, which a target's would otherwise displace.
    honor_labels: true
    scrape_interval: 30s
    authorization:
      # The key of a platform viewer.
      credentials_file: /etc/prometheus/sei-token-broker.key
    static_configs:
      # Each replica by itself, not their load balancer.
      - targets: ["127.0.0.1:8080"]
