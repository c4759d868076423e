apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: gaugeplan
spec:
  jobLabel: app.kubernetes.io/name
  podTargetLabels: [app.kubernetes.io/component]
  selector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [gateway, worker, simulator, optimizer]}
  podMetricsEndpoints:
    - {port: metrics, interval: 15s}
    - {port: http, interval: 15s} # the gateway's
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: gaugeplan-search
spec:
  jobLabel: ray.io/cluster
  selector:
    matchLabels: {app.kubernetes.io/component: ray, ray.io/node-type: head}
  podMetricsEndpoints:
    - {port: autoscaler, interval: 30s}
