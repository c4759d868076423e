# What the gateway, the workers, the simulator and the optimizer have in common.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-part
spec:
  template:
    spec:
      nodeSelector: {kubernetes.io/os: linux, kubernetes.io/arch: amd64} # as the image is built
      automountServiceAccountToken: false
      enableServiceLinks: false # they would be named GAUGEPLAN_*, like the settings
      terminationGracePeriodSeconds: 140 # GAUGEPLAN_DRAIN_S, and time to give a job back
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: main
          image: gaugeplan
          envFrom:
            - configMapRef: {name: gaugeplan}
          env:
            - name: GAUGEPLAN_TOKEN
              valueFrom:
                secretKeyRef: {name: gaugeplan, key: token, optional: true}
            - name: GAUGEPLAN_PARTS_TOKEN # without it, the parts use the admin's
              valueFrom:
                secretKeyRef: {name: gaugeplan, key: parts-token, optional: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 4Gi}
