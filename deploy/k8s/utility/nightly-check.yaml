# One for each model. The volume holds the model's study, and the historian's export of yesterday.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: gaugeplan-check-town
spec:
  schedule: "30 2 * * *"
  timeZone: Europe/London # yours
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 43200
  jobTemplate:
    spec:
      backoffLimit: 3
      activeDeadlineSeconds: 7200
      template:
        metadata:
          labels: {app.kubernetes.io/component: check}
        spec:
          restartPolicy: Never
          nodeSelector: {kubernetes.io/os: linux, kubernetes.io/arch: amd64}
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
          containers:
            - name: main
              image: gaugeplan
              # The date is in the file's name, so that an export which has not come is an error.
              # Status 3 is a model that has drifted: that is for the alert, and no cause to retry.
              command:
                - sh
                - -c
                - >-
                  gaugeplan check "$FOLDER/study.toml" "$FOLDER/scada-`date -d yesterday +%F`.csv"
                  --name town --server "$SERVER" --out "$OUT" || [ $? -eq 3 ]
              env:
                - {name: FOLDER, value: /data/town}
                - {name: SERVER, value: "http://gaugeplan:8080"}
                - {name: OUT, value: /tmp/check}
                - {name: TZ, value: Europe/London} # as timeZone
                - name: GAUGEPLAN_TOKEN # a planner's
                  valueFrom:
                    secretKeyRef: {name: gaugeplan-nightly, key: token}
              resources:
                requests: {cpu: 100m, memory: 256Mi}
                limits: {memory: 1Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: data, mountPath: /data, readOnly: true}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: gaugeplan-models} # yours
            - name: tmp
              emptyDir: {sizeLimit: 1Gi}
