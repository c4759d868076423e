"""A survey's first day, run in a simulated town."""

from copy import deepcopy

from support.towns import Town


def first_day(network, survey, seed=1):
    """Return the study of the day's tests, and their readings."""
    study = deepcopy(survey.study)
    del study.loads[:]
    study.loads.extend(load for load in survey.study.loads if load.name in survey.days[0].loads)
    return study, Town(network, study, seed).sheet([], survey.tests, statics=True)


def flowed(study):
    return {hydrant.node for load in study.loads for hydrant in load.hydrants}
