# For a Prometheus in the same namespace; in another, add the namespace to the name. Set your Alertmanager's address.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: boresight
    dns_sd_configs:
      - names: [boresight-metrics]
        type: A
        port: 9464
