# For one machine: boresight run MISSION --out DIR --listen 9464
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: boresight
    static_configs:
      - targets: ["127.0.0.1:9464"]
