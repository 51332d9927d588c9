# For the Prometheus Operator: kubectl apply --filename deploy/kubernetes/pod-monitor.yaml
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: boresight
spec:
  # The job is named by this label's value, `boresight`, which is the name that the alert rules look for.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: { app.kubernetes.io/name: boresight }
  podMetricsEndpoints:
    - port: http
