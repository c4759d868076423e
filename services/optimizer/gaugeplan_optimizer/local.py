"""The optimizer, in the caller's process."""

from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from gaugeplan_core.arrays import Response
from gaugeplan_core.protocols import Progress
from gaugeplan_core.v1.plan_pb2 import Design, Plan
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer.search import score, search


class LocalOptimizer:
    """Uses one BLAS thread: faster on small matrices, and it rounds alike on any machine."""

    def search(self, study: Study, response: Response, progress: Progress) -> Plan:
        with threadpool_limits(1):
            return search(study, response, progress)

    def score(self, study: Study, response: Response, sites: Sequence[str]) -> Design:
        with threadpool_limits(1):
            return score(study, response, sites)
