apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gaugeplan-queue
spec:
  replicas: 1
  serviceName: gaugeplan-queue
  podManagementPolicy: Parallel # a replicated queue is ready only once a majority is up
  selector:
    matchLabels: {app.kubernetes.io/component: queue}
  template:
    metadata:
      labels: {app.kubernetes.io/component: queue}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: main
          image: nats:2.15.1-alpine
          command: [nats-server, --config, /etc/nats/nats.conf]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: QUEUE_TOKEN
              valueFrom:
                secretKeyRef: {name: gaugeplan, key: queue-token}
            # NATS parses a variable's value, and would take a token such as 12e4... for a number.
            - {name: QUOTED_TOKEN, value: '"$(QUEUE_TOKEN)"'}
          ports:
            - {name: nats, containerPort: 4222}
            - {name: monitor, containerPort: 8222}
          # The server syncs every write, so a slow disk can hold an answer up.
          startupProbe: {httpGet: {path: /healthz, port: monitor}, periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 120}
          readinessProbe: {httpGet: {path: "/healthz?js-server-only=true", port: monitor}, periodSeconds: 5, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: "/healthz?js-enabled-only=true", port: monitor}, periodSeconds: 20, timeoutSeconds: 10}
          resources:
            requests: {cpu: 100m, memory: 160Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/nats}
            - {name: data, mountPath: /data}
      volumes:
        - name: config
          configMap: {name: gaugeplan-queue}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: gaugeplan-queue
spec:
  clusterIP: None
  publishNotReadyAddresses: true # the replicas must find each other to become ready
  selector: {app.kubernetes.io/component: queue}
  ports:
    - {name: nats, port: 4222}
    - {name: monitor, port: 8222}
