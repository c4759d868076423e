- op: add
  path: /spec/groups/-
  value:
    name: gaugeplan-ray
    rules:
      - alert: GaugeplanRayAutoscalerDown
        expr: absent(up{job="gaugeplan-search"} == 1)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Ray's autoscaler does not answer, so the Ray cluster does not grow.
          description: KubeRay does not restart the autoscaler. Delete Ray's head pod.
      - alert: GaugeplanSearchesWithoutRay
        expr: sum(increase(gaugeplan_searches_without_ray_total[15m])) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: Searches keep running in the optimizers, slowly, because Ray cannot run them.
          description: >-
            The optimizer's log gives the cause. Check that the Ray pods have the optimizer's image,
            and enough memory.
