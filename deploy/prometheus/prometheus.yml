# A Prometheus configuration to start from. See docs/monitoring.md.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: sei-token-broker
    scrape_interval: 30s
    authorization:
      # The key of a platform viewer.
      credentials_file: /etc/prometheus/sei-token-broker.key
    static_configs:
      # Each replica by itself, not their load balancer.
      - targets: ["127.0.0.1:8080"]
