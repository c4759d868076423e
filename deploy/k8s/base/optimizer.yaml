apiVersion: apps/v1
kind: Deployment
metadata:
  name: gaugeplan-optimizer
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/component: optimizer}
  template:
    metadata:
      labels: {app.kubernetes.io/component: optimizer}
    spec:
      containers:
        - name: main
          args: [serve, optimizer, --port, "7420"]
          env:
            - name: GAUGEPLAN_HOST
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: grpc, containerPort: 7420}
            - {name: metrics, containerPort: 7421}
          startupProbe: {grpc: {port: 7420}, periodSeconds: 2, failureThreshold: 60}
          readinessProbe: {grpc: {port: 7420}, periodSeconds: 5, timeoutSeconds: 5}
          livenessProbe: {grpc: {port: 7420}, periodSeconds: 20, timeoutSeconds: 10}
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 6Gi}
          volumeMounts:
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - name: shared-memory # the object store of the optimizer's own Ray
          emptyDir: {medium: Memory}
---
# Headless, so that a worker sees each replica and sends its calls to them in turn. Behind one
# cluster address, all its calls would share one connection, and so one replica.
apiVersion: v1
kind: Service
metadata:
  name: gaugeplan-optimizer
spec:
  clusterIP: None
  selector: {app.kubernetes.io/component: optimizer}
  ports:
    - {name: grpc, port: 7420}
