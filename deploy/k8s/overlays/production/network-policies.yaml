apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gaugeplan-metrics
spec:
  podSelector: {}
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring} # where your Prometheus runs
      ports: [{port: metrics}, {port: autoscaler}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gaugeplan-queue-cluster
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: queue}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: queue}
      ports: [{port: cluster}]
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: keda}
      ports: [{port: monitor}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gaugeplan-ray
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: ray}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: ray}
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: optimizer}
      ports: [{port: 10001}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gaugeplan-ray-autoscaler
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: ray, ray.io/node-type: head} # KubeRay's label
  policyTypes: [Egress]
  egress:
    # The usual ports of the Kubernetes API. To allow only yours, add its addresses as `to`:
    # `kubectl -n default get endpointslice kubernetes` shows them.
    - ports: [{port: 443}, {port: 6443}, {port: 8443}, {port: 16443}]
