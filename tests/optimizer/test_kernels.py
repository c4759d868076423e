"""The compiled inner loops, against the definitions and against their twins in NumPy."""

import numpy as np
import pytest

from gaugeplan_core.protocols import no_progress
from gaugeplan_optimizer.bounds.relaxation import _Projection
from gaugeplan_optimizer.criterion import kernels
from gaugeplan_optimizer.criterion.gains import best_addition, each_gain
from gaugeplan_optimizer.criterion.matrices import inverse
from gaugeplan_optimizer.local import LocalOptimizer
from support.problems import field_problem
from support.tools import need

pytestmark = pytest.mark.linux
SHAPES = [(1, 1), (1, 7), (3, 2), (4, 4), (15, 17), (30, 9), (63, 64), (64, 61), (5, 65), (65, 3)]


@pytest.fixture(params=["compiled", "NumPy"])
def either_way(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setattr(kernels, "ARE_BUILT", False)
    else:
        need_kernels()


def need_kernels():
    need("gcc")
    assert kernels.ARE_BUILT, "Install the checkout again, now that there is a compiler."


def offer(rows, size):
    """Return blocks of very unlike sizes, an information, and its value with each block."""
    rng = np.random.default_rng([rows, size])
    blocks = rng.normal(size=(40, 1, rows, size)) * rng.lognormal(0, 2, (40, 1, rows, 1))
    known = rng.normal(size=(size + 3, size))
    information = known.T @ known
    with_each = information + np.einsum("srg,srh->sgh", blocks[:, 0], blocks[:, 0])
    return blocks, information[None], np.linalg.slogdet(with_each)[1]


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(("rows", "size"), SHAPES)
def test_gains_are_those_of_the_determinants(rows, size):
    blocks, information, values = offer(rows, size)
    among, tolls = np.arange(39, 0, -2), np.linspace(0, 20, 40)
    best, best_net = among[values[among].argmax()], among[(values - tolls)[among].argmax()]

    value, gains = each_gain(blocks, among, information)

    assert value + gains == pytest.approx(values[among], abs=1e-6)
    assert best_addition(blocks, among, information) == (best, pytest.approx(values[best]))
    assert best_addition(blocks, among, information, values[best] + 1e-5) is None
    assert best_addition(blocks, among, information, tolls=tolls)[0] == best_net


@pytest.mark.usefixtures("either_way")
def test_lowered_ceilings_still_bound_the_gains():
    blocks, information, values = offer(6, 9)
    ceilings = np.full(40, np.inf)

    best_addition(blocks, np.arange(40), information, ceilings=ceilings)

    assert np.isfinite(ceilings).all()
    assert (ceilings >= values - np.linalg.slogdet(information[0])[1] - 1e-8).all()


@pytest.mark.usefixtures("either_way")
def test_an_information_that_is_not_positive_definite_is_an_error():
    blocks, information, _ = offer(3, 5)

    for function in (best_addition, each_gain):
        with pytest.raises(np.linalg.LinAlgError):
            function(blocks, np.arange(40), -information)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [1, 3, 4, 17, 64, 65])
def test_an_inverse_is_one(size, sign):
    matrices = sign * np.array([offer(rows, size)[1] for rows in (1, 2, 3)])

    assert np.abs(inverse(matrices) @ matrices - np.eye(size)).max() < 1e-9


def test_the_two_projections_agree(monkeypatch):
    need_kernels()
    rng = np.random.default_rng(0)
    cells, shares = rng.choice([-1, 0, 0, 0, 1, 2, 3], (20, 30)), rng.lognormal(-4, 5, (20, 30))

    compiled = _Projection(cells, 6)(shares)
    monkeypatch.setattr(kernels, "ARE_BUILT", False)

    assert compiled == pytest.approx(_Projection(cells, 6)(shares), rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_a_design_does_not_depend_on_the_compiler(seed, monkeypatch):
    """The problems have sites that are copies of each other, so there are ties to settle."""
    need_kernels()
    budget = {"costs": True, "budget": 12} if seed % 2 else {}
    problem = field_problem(seed, sites=60, loads=4, groups=9, loggers="1-7", **budget)

    compiled = LocalOptimizer().search(*problem, no_progress).designs
    monkeypatch.setattr(kernels, "ARE_BUILT", False)
    plain = LocalOptimizer().search(*problem, no_progress).designs

    assert [design.sites for design in compiled] == [design.sites for design in plain]


def test_arrays_that_do_not_fit_are_refused():
    need_kernels()
    blocks, information, _ = offer(3, 5)
    among, out = np.arange(4), np.empty(4)

    for arguments in [
        (blocks, among + 37, information, out),
        (blocks, among - 1, information, out),
        (blocks, among, information, out[:3]),
        (blocks, among, np.eye(4)[None], out),
        (blocks[::2], among, information, out),
        (blocks.astype(np.float32), among, information, out),
        (blocks, among.astype(np.int8), information, out),
    ]:
        with pytest.raises((TypeError, ValueError)):
            kernels.compiled.each_gain(*arguments)
