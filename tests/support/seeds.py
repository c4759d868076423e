"""Sweeps over random problems."""

import pytest


def seeds(count, *, quick):
    """Return the seeds below `count`. `make test` runs those in `quick`, `make soak` the rest."""
    return [
        pytest.param(seed, marks=() if seed in quick else pytest.mark.soak) for seed in range(count)
    ]
