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
      ports: [{port: metrics}]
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
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: ray}
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: optimizer}
      ports: [{port: 10001}]
  egress:
    - ports: [{port: 443}, {port: 6443}] # the autoscaler calls the Kubernetes API
