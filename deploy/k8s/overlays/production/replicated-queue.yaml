apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gaugeplan-queue
spec:
  replicas: 3
  template:
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels: {app.kubernetes.io/component: queue}
      containers:
        - name: main
          command: [nats-server, --config, /etc/nats/cluster.conf]
          ports:
            - {name: cluster, containerPort: 6222}
