apiVersion: 1
providers:
  - name: Boresight
    type: file
    options: {path: /var/lib/grafana/dashboards}
