"""The linter of the pages' scripts, on scripts with known faults."""

import runpy

import pytest

from support.networks import ROOT
from support.tools import need

LINTER = runpy.run_path(ROOT / "tools" / "lint_scripts.py")
SHARED = "const twice = (x) => 2 * x;\nfunction half(x) { return x / 2; }\n"


@pytest.mark.parametrize(
    ("second_page", "expected"),
    [
        ("alert(half(1));", None),
        ("alert(half(1));\nalert(thrice(1));", ("second.js", 2, "thrice")),
        ("alert(1);", ("shared.js", 2, "half")),
        ("const twice = 2;\nalert(half(twice));", ("second.js", 1, "twice")),
    ],
    ids=["sound", "undefined", "unused by every page", "declared in two files"],
)
def test_names_are_followed_across_the_scripts_of_a_page(second_page, expected, tmp_path):
    need(str(LINTER["OXLINT"]))
    shared, first, second = (tmp_path / f"{name}.js" for name in ("shared", "first", "second"))
    for path, text in ((shared, SHARED), (first, "alert(twice(1));"), (second, second_page)):
        path.write_text(text)

    found = LINTER["faults"]([[shared, first], [shared, second]])

    assert [(path.name, line) for path, line, *_ in found] == ([expected[:2]] if expected else [])
    assert all(expected[2] in message for *_, message in found)
