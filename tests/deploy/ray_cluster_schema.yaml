# The fields of a RayCluster that deploy/k8s uses. No package has KubeRay's own schema.
# The test forbids every other field, and checks the pods and the autoscaler's container
# against Kubernetes's schema.
type: object
required: [metadata, spec]
properties:
  apiVersion: {const: ray.io/v1}
  kind: {const: RayCluster}
  metadata: {type: object}
  spec:
    type: object
    required: [headGroupSpec]
    properties:
      rayVersion: {type: string}
      upgradeStrategy:
        type: object
        properties:
          type: {enum: [Recreate, None]}
      authOptions:
        type: object
        properties:
          mode: {enum: [token, disabled]}
          secretName: {type: string}
      enableInTreeAutoscaling: {type: boolean}
      autoscalerOptions:
        type: object
        properties:
          version: {enum: [v1, v2]}
          idleTimeoutSeconds: {type: integer}
          env: {type: array}
          resources: {type: object}
          securityContext: {type: object}
          volumeMounts: {type: array}
      headGroupSpec:
        type: object
        required: [template]
        properties:
          rayStartParams: &flags {type: object, additionalProperties: {type: string}}
          template: {type: object}
      workerGroupSpecs:
        type: array
        items:
          type: object
          required: [groupName, minReplicas, maxReplicas, template]
          properties:
            groupName: {type: string}
            minReplicas: {type: integer}
            maxReplicas: {type: integer}
            rayStartParams: *flags
            template: {type: object}
