"""The last check of each model, as metrics. They come from the store, so every gateway has them."""

from collections.abc import Iterable, Iterator

from prometheus_client.core import GaugeMetricFamily

from gaugeplan_core.results import DRIFTED
from gaugeplan_core.v1.job_pb2 import JobRecord

_METRICS = {
    "drifted": "Whether the last check found that the model has drifted.",
    "rmse_meters": "The model's RMS error at the sound loggers, in the last check.",
    "valves": "Valves that the last check found shut or throttled.",
    "gauges": "Loggers and meters in the last check.",
    "faulty_gauges": "Those of them that have failed or drifted.",
    "checked_timestamp_seconds": "When the last check ended.",
}


def model_health(records: Iterable[JobRecord], most_models: int) -> Iterator[GaugeMetricFamily]:
    """Of too many names, those that were checked last are shown."""
    checks = (record for record in records if record.HasField("health"))
    last: dict[str, JobRecord] = {}
    for record in sorted(checks, key=lambda record: -record.job.created.ToNanoseconds()):
        last.setdefault(record.job.name or record.job.network, record)
    families = [
        GaugeMetricFamily(f"gaugeplan_model_{name}", text, labels=["model"])
        for name, text in _METRICS.items()
    ]
    for model, record in list(last.items())[:most_models]:
        job, health = record.job, record.health
        counts = health.valves, health.gauges, health.faulty_gauges
        values = job.verdict == DRIFTED, health.rmse_m, *counts, job.ended.ToSeconds()
        for family, value in zip(families, values, strict=True):
            family.add_metric([model], float(value))
    yield from families
    left_out = max(len(last) - most_models, 0)
    yield GaugeMetricFamily("gaugeplan_models_left_out", "Names over the limit.", left_out)
