# For each alert: series under which it must fire, and healthy ones under which it must not.
GaugeplanPartDown:
  trouble: &parts
    up{job="gaugeplan",app_kubernetes_io_component="gateway"}: 1x40
    up{job="gaugeplan",app_kubernetes_io_component="worker"}: 1x40
    up{job="gaugeplan",app_kubernetes_io_component="optimizer"}: 1x40
    up{job="gaugeplan",app_kubernetes_io_component="simulator",pod="a"}: 0x40
  healthy:
    <<: *parts
    up{job="gaugeplan",app_kubernetes_io_component="simulator",pod="b"}: 1x40
GaugeplanRayAutoscalerDown:
  trouble: {'up{job="gaugeplan-search"}': 0x40}
  healthy: {'up{job="gaugeplan-search"}': 1x40}
GaugeplanSearchesWithoutRay:
  trouble: {gaugeplan_searches_without_ray_total: 0+1x40}
  healthy: {gaugeplan_searches_without_ray_total: 0+0x24 2+0x15} # one upgrade
GaugeplanStoreDown:
  trouble: {gaugeplan_store_up: 0x40}
  healthy: {'gaugeplan_store_up{pod="a"}': 0x40, 'gaugeplan_store_up{pod="b"}': 1x40}
GaugeplanStoreFilling:
  trouble: {gaugeplan_store_bytes: 70x40, gaugeplan_store_limit_bytes: 100x40}
  healthy:
    gaugeplan_store_bytes{pod="a"}: 60x40
    gaugeplan_store_limit_bytes{pod="a"}: 100x40
    gaugeplan_store_bytes{pod="knows no limit"}: 60x40
    gaugeplan_store_limit_bytes{pod="knows no limit"}: 0x40
GaugeplanQueueSlow:
  trouble: {gaugeplan_queue_age_seconds: 0+60x40}
  healthy: {gaugeplan_queue_age_seconds: 300x40}
GaugeplanJobsFailing:
  trouble: {'gaugeplan_jobs_ended_total{outcome="failed"}': 0+1x40}
  healthy:
    gaugeplan_jobs_ended_total{outcome="failed"}: 7x40
    gaugeplan_jobs_ended_total{outcome="invalid"}: 0+1x40
GaugeplanWorkersDying:
  trouble: {gaugeplan_workers_lost_total: 0+1x40}
  healthy: {gaugeplan_workers_lost_total: 0x20 1x20}
GaugeplanRequestErrors:
  trouble: # one submission a minute, each failing, among the probes and scrapes
    gaugeplan_requests_total{route="GET /healthz"}: 0+38x40
    gaugeplan_request_errors_total{route="GET /healthz"}: 0x40
    gaugeplan_requests_total{route="POST /v1/jobs"}: 1+1x40
    gaugeplan_request_errors_total{route="POST /v1/jobs"}: 1+1x40
  healthy: {gaugeplan_requests_total: 0+100x40, gaugeplan_request_errors_total: 0+1x40}
GaugeplanJobsRefused:
  trouble: {'gaugeplan_jobs_refused_total{full="store"}': 0x30 5x10} # one burst
  healthy: {'gaugeplan_jobs_refused_total{full="store"}': 5x40}
GaugeplanWebhookFailing:
  trouble: {'gaugeplan_webhooks_total{outcome="failed"}': 0+1x40}
  healthy: {'gaugeplan_webhooks_total{outcome="failed"}': 0x25 3x15} # the receiver restarted
GaugeplanModelDrifted:
  trouble: {'gaugeplan_model_drifted{model="a"}': 0x30 1x10, 'gaugeplan_model_drifted{model="b"}': 0x40}
  healthy: {'gaugeplan_model_drifted{model="a"}': 1x30 0x10}
GaugeplanCheckOverdue: # the test's clock starts at 0
  trouble: {'gaugeplan_model_checked_timestamp_seconds{model="a"}': -172800+0x40}
  healthy: {'gaugeplan_model_checked_timestamp_seconds{model="a"}': -86400+0x40}
GaugeplanGaugeFaulty:
  trouble: {'gaugeplan_model_faulty_gauges{model="a"}': 1x40}
  healthy: {'gaugeplan_model_faulty_gauges{model="a"}': 0x40}
GaugeplanModelsLeftOut:
  trouble: {gaugeplan_models_left_out: 3x40}
  healthy: {gaugeplan_models_left_out: 0x40}
