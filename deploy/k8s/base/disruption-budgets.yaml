apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gaugeplan-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: gateway}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gaugeplan-worker
spec:
  maxUnavailable: 50%
  selector:
    matchLabels: {app.kubernetes.io/component: worker}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gaugeplan-simulator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: simulator}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gaugeplan-optimizer
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: optimizer}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gaugeplan-queue
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: queue}
