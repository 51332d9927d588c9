# Neither asks who calls, so both stay inside the cluster.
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
