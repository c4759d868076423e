apiVersion: apps/v1
kind: Deployment
metadata:
  name: gaugeplan-gateway
spec:
  template:
    spec:
      containers:
        - name: main
          env:
            - {name: GAUGEPLAN_OIDC_ISSUER, value: "https://login.example.com"} # yours
            - {name: GAUGEPLAN_OIDC_AUDIENCE, value: gaugeplan}
            - {name: GAUGEPLAN_OIDC_NAME_CLAIM, value: email}
            - {name: GAUGEPLAN_TOKENS_FILE, value: /etc/gaugeplan/tokens.toml}
          volumeMounts:
            # The whole folder: a file that is mounted with subPath never sees a change.
            - {name: tokens, mountPath: /etc/gaugeplan, readOnly: true}
      volumes:
        - name: tokens
          secret: {secretName: gaugeplan-tokens}
