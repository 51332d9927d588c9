# None asks who calls, so all stay inside the cluster.
apiVersion: v1
kind: Service
metadata:
  name: boresight-console
spec:
  selector: { app.kubernetes.io/name: boresight, app.kubernetes.io/component: archive }
  ports:
    - { name: http, port: 9464, targetPort: http }
---
apiVersion: v1
kind: Service
metadata:
  name: boresight-ingest
spec:
  selector: { app.kubernetes.io/name: boresight, app.kubernetes.io/component: ingest }
  ports:
    - { name: packets-udp, port: 10015, protocol: UDP }
    - { name: packets-tcp, port: 10015, protocol: TCP }
---
# Its name resolves to every pod, ready or not, for the scrape job in ../prometheus/kubernetes.yml.
apiVersion: v1
kind: Service
metadata:
  name: boresight-metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: boresight }
  ports:
    - { name: http, port: 9464, targetPort: http }
