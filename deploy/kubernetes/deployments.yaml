# pod.yaml adds the rest to each of these.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: boresight-ingest
spec:
  # Only the pod that owns a UDP or TCP source listens, so a Service needs there to be one. Kafka sources allow more.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: boresight, app.kubernetes.io/component: ingest }
  template:
    metadata:
      labels: { app.kubernetes.io/name: boresight, app.kubernetes.io/component: ingest }
    spec:
      containers:
        - name: boresight
          args: [--stage=ingest]
      volumes:
        - { name: data, emptyDir: {} }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: boresight-worker
spec:
  replicas: 2 # up to the number of partitions
  selector:
    matchLabels: { app.kubernetes.io/name: boresight, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: boresight, app.kubernetes.io/component: worker }
    spec:
      containers:
        - name: boresight
          args: [--stage=reorder, --stage=estimate, --stage=monitor]
      volumes:
        - { name: data, emptyDir: {} }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: boresight-archive
spec:
  # All archive pods must see the same folder, so more than one needs a ReadWriteMany volume.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: boresight, app.kubernetes.io/component: archive }
  template:
    metadata:
      labels: { app.kubernetes.io/name: boresight, app.kubernetes.io/component: archive }
    spec:
      containers:
        - name: boresight
          args: [--stage=archive]
      volumes:
        - { name: data, persistentVolumeClaim: { claimName: boresight-archive } }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: boresight-archive
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 100Gi }
