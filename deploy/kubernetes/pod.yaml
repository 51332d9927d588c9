# What the pods of all three deployments have in common.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: every
spec:
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: boresight
          image: boresight
          command: [boresight, run, /mission/mission.toml, --out=/data/out, --bus=$(BUS), "--listen=0.0.0.0:9464"]
          envFrom:
            - configMapRef: { name: boresight }
            - secretRef: { name: boresight-kafka, optional: true }
          ports:
            - { name: http, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 10
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 30
            timeoutSeconds: 10
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: mission, mountPath: /mission, readOnly: true }
            - { name: data, mountPath: /data }
            - { name: scratch, mountPath: /cache, subPath: cache }
            - { name: scratch, mountPath: /tmp, subPath: tmp }
      volumes:
        - { name: mission, configMap: { name: boresight-mission } }
        - { name: scratch, emptyDir: {} }
