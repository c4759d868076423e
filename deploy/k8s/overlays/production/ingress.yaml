apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: gaugeplan
  annotations: # ingress-nginx would refuse over 1 MiB; other controllers have their own setting
    nginx.ingress.kubernetes.io/proxy-body-size: 101m
spec:
  ingressClassName: traefik # yours: `kubectl get ingressclass` lists them
  tls:
    - hosts: [gaugeplan.example.com] # yours
      secretName: gaugeplan-tls
  rules:
    - host: gaugeplan.example.com
      http:
        # Not a prefix of /: the metrics and the probes stay inside the cluster.
        paths:
          - {path: /v1, pathType: Prefix, backend: &gateway {service: {name: gaugeplan, port: {name: http}}}}
          - {path: /editor, pathType: Prefix, backend: *gateway}
          - {path: /docs, pathType: Exact, backend: *gateway}
          - {path: /, pathType: Exact, backend: *gateway}
          - {path: /openapi.json, pathType: ImplementationSpecific, backend: *gateway}
