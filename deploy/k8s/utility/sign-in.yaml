apiVersion: apps/v1
kind: Deployment
metadata:
  name: gaugeplan-sign-in
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: sign-in}
  template:
    metadata:
      labels: {app.kubernetes.io/component: sign-in}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: main
          image: oauth2-proxy # yours: a copy of the project's image, 7.15 or later
          args: [--config=/etc/oauth2-proxy/oauth2-proxy.cfg]
          envFrom:
            - secretRef: {name: gaugeplan-sign-in}
          ports:
            - {name: http, containerPort: 4180}
          readinessProbe: {httpGet: {path: /ready, port: http}}
          livenessProbe: {httpGet: {path: /ping, port: http}}
          resources:
            requests: {cpu: 20m, memory: 32Mi}
            limits: {memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/oauth2-proxy}
      volumes:
        - name: config
          configMap: {name: gaugeplan-sign-in}
---
apiVersion: v1
kind: Service
metadata:
  name: gaugeplan-sign-in
spec:
  selector: {app.kubernetes.io/component: sign-in}
  ports:
    - {name: http, port: 4180}
---
# People come in here. Programs keep the other ingress, and send their own tokens.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: gaugeplan-sign-in
  annotations:
    nginx.ingress.kubernetes.io/proxy-body-size: 101m
spec:
  ingressClassName: traefik # yours
  tls:
    - hosts: [plans.example.com] # yours
      secretName: gaugeplan-tls
  rules:
    - host: plans.example.com
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: gaugeplan-sign-in, port: {name: http}}}}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gaugeplan-sign-in
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [sign-in, gateway]}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: 4180}]
  egress:
    - ports: [{port: 443}] # the issuer, and any webhook. Add their addresses as `to`
