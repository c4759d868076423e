apiVersion: apps/v1
kind: Deployment
metadata:
  name: gaugeplan-optimizer
spec:
  replicas: 2
  template:
    spec:
      containers:
        - name: main
          env:
            - {name: RAY_AUTH_MODE, value: token}
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: {name: gaugeplan, key: auth_token}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
