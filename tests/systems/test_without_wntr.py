"""WNTR has no wheel for Python 3.14, so only `skeletonize` may need it."""

from support.networks import town


def test_a_design_needs_no_wntr_and_skeletonize_says_that_it_does(tmp_path, run, without):
    without("wntr")
    (tmp_path / "town.inp").write_text(town())

    run("design", "town.inp", "--method", "greedy", "--groups", 2, "--tests", 1)
    refusal = run("skeletonize", "town.inp", "--diameter-mm", 100, "--out", "small.inp", status=2)

    assert (tmp_path / "town-plan" / "report.html").exists()
    assert "needs WNTR" in refusal.stderr
    assert "pip install wntr" in refusal.stderr
