apiVersion: apps/v1
kind: Deployment
metadata:
  name: gaugeplan-gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/component: gateway}
    spec:
      containers:
        - name: main
          args: [serve, gateway, --port, "8080"]
          env:
            - {name: GAUGEPLAN_HOST, value: 0.0.0.0} # `kubectl port-forward` comes in on loopback
            - name: QUEUE_TOKEN
              valueFrom:
                secretKeyRef: {name: gaugeplan, key: queue-token}
            - name: GAUGEPLAN_QUEUE
              value: nats://$(QUEUE_TOKEN)@gaugeplan-queue:4222
          ports:
            - {name: http, containerPort: 8080}
            - {name: grpc, containerPort: 8081}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 150}
          # Not /readyz: while the store is away, callers should get the API's 503 with Retry-After.
          readinessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 5, timeoutSeconds: 6}
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 20, timeoutSeconds: 10}
          lifecycle:
            preStop: {sleep: {seconds: 5}} # until the Service has stopped sending requests here
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 1536Mi} # for GAUGEPLAN_MAX_UPLOADS of GAUGEPLAN_MAX_UPLOAD_MIB
---
apiVersion: v1
kind: Service
metadata:
  name: gaugeplan
spec:
  selector: {app.kubernetes.io/component: gateway}
  ports:
    - {name: http, port: 8080}
    - {name: grpc, port: 8081}
