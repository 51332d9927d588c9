# kubectl apply --kustomize deploy/kubernetes
#
# Set the image and the bus here. The mission comes from a ConfigMap, and credentials from an optional Secret:
#   kubectl create configmap boresight-mission --from-file=mission.toml --from-file=packets.xml
#   kubectl create secret generic boresight-kafka --from-env-file=kafka.env
#
# The alert rules need a scrape job called `boresight`: ../prometheus/kubernetes.yml has one, and pod-monitor.yaml is
# the same for the Prometheus Operator.
#
# New TLE files in the ConfigMap are picked up. Once a changed mission.toml has reached a pod, which takes a minute:
#   kubectl exec POD -- sh -c 'kill -HUP 1'
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployments.yaml, services.yaml]
images:
  - name: boresight
    newTag: 0.1.0
configMapGenerator:
  - name: boresight
    literals: ["BUS=kafka://kafka:9092?partitions=8"]
patches:
  - path: pod.yaml
    target: { kind: Deployment }
