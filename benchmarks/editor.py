"""How soon the editor prices a change, and how smooth it is. Usage: editor.py [NETWORK ...]."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from common import ANYTOWN, ARGUMENTS, network_path, sized, timed, verdict
from report import PAINTED, frames_ms

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from support.browsing import chromium, watched_page
from support.fleet import Parts

PRICED = "() => document.getElementById('cost').ariaBusy === 'false'"


def until_painted(page, action):
    return timed(lambda: (action(), page.evaluate(PAINTED)))[0]


def pricing_s(page):
    """Exclude a hydrant or a logger of the plan, and wait for the cost."""
    seconds = []
    for row in sized((0, 1) * 3, (0,)):
        page.locator("#plan-sites p").nth(row).locator("button").nth(len(seconds)).click()
        seconds.append(
            timed(lambda: (page.click("#mark-exclude"), page.wait_for_function(PRICED)))[0]
        )
    return seconds


def measure(page, api, path):
    page.set_default_timeout(600_000)
    page.goto(api.url)
    page.set_input_files("[name=network]", path)
    opening_s = until_painted(page, lambda: page.wait_for_selector("#editor-map path"))
    page.locator("#editor-map").scroll_into_view_if_needed()
    box = page.locator("#editor-map").bounding_box()
    actions = ("#in-view", "#mark-exclude", "#undo", "#redo", ".leaflet-control-zoom-in")
    slowest_s = max(until_painted(page, lambda at=at: page.click(at)) for at in actions)
    frame_ms = frames_ms(page, box).mean()
    page.goto("data:text/html,An empty page, as the peer.")
    print(f"{path.name}: its map shows in {opening_s:.2f} s")
    print(f"  to pick, exclude, undo or redo all junctions, or to zoom: at most {slowest_s:.2f} s")
    ratio = frame_ms / frames_ms(page, box).mean()
    print(f"  a frame of panning takes {frame_ms:.1f} ms, {ratio:.2f} times an empty page's")
    job = api.submit(path, None, method="greedy")
    api.reaching(job, "succeeded", timeout_s=900)
    page.goto(f"{api.url}/#{job}/edit")
    page.wait_for_selector("#cost[aria-busy=false] table")
    seconds = pricing_s(page)
    print(
        f"  a change is priced in {np.median(seconds):.2f} s, and at most {max(seconds):.2f} s"
        + f" ({verdict(max(seconds) < 1)})" * (path.stem == "ky4")
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Parts(Path(folder), ray="off") as parts:
        parts.up("queue", "simulator", "optimizer", "worker", "gateway")
        for name in ARGUMENTS or sized(["ky4", "Net6"], [ANYTOWN]):
            with chromium() as browser, watched_page(browser) as page:
                measure(page, parts.api(), network_path(name))
