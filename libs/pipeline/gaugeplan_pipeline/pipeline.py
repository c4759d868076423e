"""The steps of each job, written once for any simulator and optimizer."""

import time
from collections import Counter
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from gaugeplan_core.errors import InvalidInputError, suggestion
from gaugeplan_core.notices import Notice, Pressure, distinct, notices_of, set_notices, warn
from gaugeplan_core.notices.plan import groups_unseen_by_loggers, over_budget, weak_signal
from gaugeplan_core.protocols import Optimizer, Progress, Simulator
from gaugeplan_core.results import NETWORK_COPY, Planned, likely_change_m2, recommended
from gaugeplan_core.sensitivities import Sensitivities
from gaugeplan_core.study.priors import roughness_samples
from gaugeplan_core.v1.calibration_pb2 import Calibrated, FieldData
from gaugeplan_core.v1.network_pb2 import NetworkFile, Resolution
from gaugeplan_core.v1.plan_pb2 import Plan, Selection
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_pipeline.stand_ins import cut_down, offered_fallbacks
from gaugeplan_pipeline.static_readings import static_readings
from gaugeplan_reports.projection import Projection

PLAN_FORMAT = 1


@dataclass(frozen=True, slots=True)
class Pipeline:
    simulator: Simulator
    optimizer: Optimizer
    progress: Progress

    def design(self, network: NetworkFile, study: Study) -> Planned:
        resolution, searched_s = self._resolve(network, study)
        sensitivities = self._sampled(network, resolution)
        remaining = _time_limited(
            resolution.study, resolution.study.search.time_limit_s - searched_s
        )
        found = self.optimizer.search(remaining, sensitivities, self.progress)
        plan = self._finished(resolution, sensitivities, found)
        static = static_readings(
            plan.study,
            sensitivities,
            lambda study: self.simulator.compute_sensitivities(
                network, study, "analytic", self.progress
            ),
        )
        return Planned(
            network=network,
            plan=plan,
            map=resolution.map,
            sensitivities=sensitivities,
            static=static,
        )

    def score(
        self, network: NetworkFile, study: Study, sites: Sequence[str], meters: Sequence[str] = ()
    ) -> Plan:
        """Return a plan whose one design has its loggers on these junctions and links."""
        if meters and not study.meters.candidates:
            study = deepcopy(study)
            study.meters.candidates.extend(meters)
        resolution, _ = self._resolve(network, study)
        sites, meters = _checked_sites(sites, resolution), _checked_meters(meters, resolution.study)
        if not sites and not meters:
            raise InvalidInputError("sites: name at least one junction that has no logger yet.")
        sensitivities = self._sampled(network, resolution)
        design = self.optimizer.score(resolution.study, sensitivities, sites, self.progress, meters)
        found = Plan(designs=[design], recommended=design.loggers)
        if study.search.HasField("budget") and design.cost > study.search.budget:
            warn(found, over_budget(cost=design.cost, budget=study.search.budget))
        return self._finished(resolution, sensitivities, found)

    def sensitivities(
        self, network: NetworkFile, study: Study, method: str
    ) -> tuple[Resolution, Sensitivities]:
        resolution, _ = self._resolve(network, study)
        return resolution, self._compute_sensitivities(network, resolution, method)

    def calibrate(self, network: NetworkFile, study: Study, data: FieldData) -> Calibrated:
        calibrated = self.simulator.calibrate(network, study, data, self.progress)
        calibrated.study.network = NETWORK_COPY
        return calibrated

    def _resolve(self, network: NetworkFile, study: Study) -> tuple[Resolution, float]:
        """Return the resolution, and the seconds of search that choosing its tests took."""
        resolution, searched_s = self.simulator.resolve(network, study, self.progress), 0.0
        if study.crs:
            warn(resolution, *Projection(study.crs).check(resolution.map))
        if study.search.robust:
            roughness_samples(resolution.study)  # refuses a wide prior, before any search
        if resolution.pool:
            selection, searched_s = self._select_tests(network, resolution)
            chosen = _with_selection(resolution, selection, study)
            earlier = notices_of(resolution, selection)
            resolution = self.simulator.resolve(network, chosen, self.progress)
            set_notices(resolution, [*earlier, *notices_of(resolution)])
        resolution.study.network = NETWORK_COPY
        return resolution, searched_s

    def _select_tests(self, network: NetworkFile, offer: Resolution) -> tuple[Selection, float]:
        pooled = _time_limited(offer.study, offer.study.search.time_limit_s / 2)
        pooled.loads.extend(offer.pool)
        sensitivities = self.simulator.compute_sensitivities(
            network, pooled, "analytic", self.progress
        )
        started = time.monotonic()
        count = len(offer.study.loads) - 1
        selection = self.optimizer.select_tests(pooled, sensitivities, count, self.progress)
        return selection, time.monotonic() - started

    def _compute_sensitivities(
        self, network: NetworkFile, resolution: Resolution, method: str
    ) -> Sensitivities:
        sensitivities = self.simulator.compute_sensitivities(
            network, resolution.study, method, self.progress
        )
        warn(resolution, *_weak_signal(resolution.study, sensitivities))
        set_notices(resolution, distinct(notices_of(resolution)))
        return sensitivities

    def _sampled(self, network: NetworkFile, resolution: Resolution) -> Sensitivities:
        sensitivities, study = (
            self._compute_sensitivities(network, resolution, "analytic"),
            resolution.study,
        )
        if not study.search.robust:
            return sensitivities
        samples = self.simulator.sample(network, study, roughness_samples(study), self.progress)
        return replace(sensitivities, samples=samples)

    def _finished(self, resolution: Resolution, sensitivities: Sensitivities, found: Plan) -> Plan:
        design = recommended(found)
        design.fallbacks.extend(offered_fallbacks(resolution.study, resolution.map, design))
        near = cut_down(resolution.study, sensitivities, design)
        design.CopyFrom(self.optimizer.rate_fallbacks(*near, design, self.progress))
        return _whole_plan(resolution, found)


def _time_limited(study: Study, limit_s: float) -> Study:
    """Return a copy that has this time limit in place of its own, if it has one."""
    copy = deepcopy(study)
    if study.search.HasField("time_limit_s"):
        copy.search.time_limit_s = max(limit_s, 0.0)
    return copy


def _with_selection(offer: Resolution, selection: Selection, given: Study) -> Study:
    """Return the study with the chosen tests, and with the sites as its user left them."""
    study = deepcopy(offer.study)
    loads = {load.name: load for load in (*offer.study.loads, *offer.pool)}
    del study.loads[:]
    study.loads.extend(loads[name] for name in selection.loads)
    study.sites.CopyFrom(given.sites)
    # Written into the study, so that running it again finds the same designs.
    if not (given.search.start or given.search.start_meters):
        study.search.start[:], study.search.start_meters[:] = selection.sites, selection.meters
    return study


def _whole_plan(resolution: Resolution, found: Plan) -> Plan:
    plan = Plan(
        format=PLAN_FORMAT,
        study=resolution.study,
        designs=found.designs,
        recommended=found.recommended,
        knee=found.knee,
        cost_curve=found.cost_curve,
        precision=found.precision if found.HasField("precision") else None,
        excluded=resolution.excluded,
        tests=resolution.tests,
    )
    warn(plan, *distinct(notices_of(resolution, found)))
    for test, worth in zip(plan.tests, found.tests, strict=False):  # `score` gives no worths
        test.adds = worth.adds
    if unseen := [group.group for group in recommended(plan).parameters if not group.seen]:
        warn(plan, groups_unseen_by_loggers(groups=unseen))
    return plan


def _weak_signal(study: Study, sensitivities: Sensitivities) -> list[Notice]:
    """Warn if roughness that is off by its prior would move no reading clear of the noise."""
    largest_m = float(np.sqrt(likely_change_m2(study, sensitivities).max()))
    if largest_m > 2 * study.noise.pressure_m:
        return []
    return [weak_signal(largest_change=Pressure(largest_m), noise=Pressure(study.noise.pressure_m))]


def _checked_sites(sites: Sequence[str], resolution: Resolution) -> list[str]:
    candidates = resolution.study.sites.candidates
    reasons = {exclusion.site: exclusion.reason for exclusion in resolution.excluded}
    chosen = [site for site in sites if site not in resolution.study.sites.existing]
    for site, count in Counter(chosen).items():
        if site in reasons:
            raise InvalidInputError(f"sites: {site!r} is no candidate ({reasons[site]}).")
        if site not in candidates:
            raise InvalidInputError(
                f"sites: {site!r} is not a junction.{suggestion(site, candidates)}"
            )
        if count > 1:
            raise InvalidInputError(f"sites: {site!r} is listed twice.")
    return chosen


def _checked_meters(meters: Sequence[str], study: Study) -> list[str]:
    candidates = study.meters.candidates
    chosen = [link for link in meters if link not in study.meters.existing]
    for link, count in Counter(chosen).items():
        if link not in candidates:
            raise InvalidInputError(
                f"meters: {link!r} is not among the study's candidates."
                f"{suggestion(link, candidates)}"
            )
        if count > 1:
            raise InvalidInputError(f"meters: {link!r} is listed twice.")
    return chosen
