# For the Compose file, where each service's name resolves to all its replicas.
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
      - names: [ingest, worker, archive]
        type: A
        port: 9464
