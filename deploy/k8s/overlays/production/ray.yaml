apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: gaugeplan-ray
spec:
  rayVersion: 2.61.0
  authOptions: {mode: token, secretName: gaugeplan} # KubeRay reads its key auth_token
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 120
    env: &quiet
      - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
      - {name: RAY_USAGE_STATS_REPORT_URL, value: disabled}
      # With it on, the process that the head forks for each client can die as it starts.
      - {name: GRPC_ENABLE_FORK_SUPPORT, value: "0"}
    resources:
      requests: {cpu: 100m, memory: 256Mi}
      limits: {memory: 512Mi}
    securityContext: &locked
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities: {drop: [ALL]}
    volumeMounts: &scratch
      - {name: tmp, mountPath: /tmp}
  headGroupSpec:
    rayStartParams: {num-cpus: "0"} # islands run on the workers only
    template:
      metadata:
        labels: &labels {app.kubernetes.io/name: gaugeplan, app.kubernetes.io/component: ray}
      spec:
        securityContext: &user
          runAsNonRoot: true
          runAsUser: 10001
          runAsGroup: 10001
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: main
            image: gaugeplan
            env: *quiet
            ports:
              - {name: gcs-server, containerPort: 6379}
              - {name: dashboard, containerPort: 8265}
              - {name: client, containerPort: 10001}
            # KubeRay's own probes may call wget, which the image does not have.
            readinessProbe: {tcpSocket: {port: 10001}, periodSeconds: 5}
            livenessProbe: {tcpSocket: {port: 6379}, initialDelaySeconds: 60, periodSeconds: 20}
            resources:
              requests: {cpu: 500m, memory: 3Gi}
              limits: {memory: 8Gi}
            securityContext: *locked
            volumeMounts: *scratch
        volumes: &volumes
          - name: tmp
            emptyDir: {sizeLimit: 8Gi}
  workerGroupSpecs:
    - groupName: islands
      minReplicas: 1
      maxReplicas: 16
      rayStartParams: {num-cpus: "4"}
      template:
        metadata:
          labels: *labels
        spec:
          automountServiceAccountToken: false
          securityContext: *user
          containers:
            - name: main
              image: gaugeplan
              env: *quiet
              # The port of the node's agent.
              readinessProbe: {tcpSocket: {port: 52365}, periodSeconds: 5}
              livenessProbe: {tcpSocket: {port: 52365}, initialDelaySeconds: 120, periodSeconds: 20}
              resources:
                requests: {cpu: "4", memory: 3Gi}
                limits: {memory: 4Gi}
              securityContext: *locked
              volumeMounts: *scratch
          volumes: *volumes
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gaugeplan-ray
spec:
  minAvailable: 1 # maxUnavailable needs an owner that can be scaled, which these pods lack
  selector:
    matchLabels: {app.kubernetes.io/component: ray}
