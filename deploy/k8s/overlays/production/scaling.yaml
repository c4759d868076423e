apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: gaugeplan-worker
spec:
  scaleTargetRef: {name: gaugeplan-worker}
  minReplicaCount: 1
  maxReplicaCount: 8 # what two simulators and two optimizers can serve; raise them together
  pollingInterval: 10
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleDown: {stabilizationWindowSeconds: 300}
  triggers:
    - type: nats-jetstream
      metadata:
        natsServerMonitoringEndpoint: gaugeplan-queue.gaugeplan.svc:8222
        account: $G
        stream: gaugeplan-queue
        consumer: workers
        lagThreshold: "1" # the lag counts running jobs too, and a worker runs one
