# Scaling in removes any worker, busy or not. So a worker that is told to stop may finish its job.
# An idle one ends at once.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gaugeplan-worker
spec:
  template:
    spec:
      terminationGracePeriodSeconds: 14420
      containers:
        - name: main
          env:
            - {name: GAUGEPLAN_DRAIN_S, value: "14400"} # four calls of the longest deadline
