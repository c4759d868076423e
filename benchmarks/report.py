"""A report's size, and how fast it opens and pans in Chromium. Usage: report.py [NETWORK ...]."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import gaugeplan
from common import ANYTOWN, ARGUMENTS, network_path, sized, timed, verdict

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from support.browsing import chromium, watched_page

PAINTED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
RECORD_FRAMES = """() => {
    window.times = [];
    const note = (time) => { times.push(time); requestAnimationFrame(note); };
    requestAnimationFrame(note);
}"""


def frames_ms(page, box):
    """Drag in a circle, and return the time from each frame to the next."""
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x + 120, y)
    page.mouse.down()
    page.evaluate(RECORD_FRAMES)
    for angle in np.linspace(0, 4 * np.pi, sized(150, 10)):
        page.mouse.move(x + 120 * np.cos(angle), y + 120 * np.sin(angle))
    times = page.evaluate("times")
    page.mouse.up()
    return np.diff(times)


def measure(browser, report):
    with watched_page(browser) as page:
        opening_s, _ = timed(lambda: (page.goto(report.as_uri()), page.evaluate(PAINTED)))
        picking_s, _ = timed(lambda: (page.select_option("#loggers", "5"), page.evaluate(PAINTED)))
        box = page.locator("#map").bounding_box()
        panning_ms = frames_ms(page, box)
        page.goto("data:text/html,An empty page, as the peer.")
        idle_ms = frames_ms(page, box)
    return (
        opening_s,
        picking_s,
        np.mean(panning_ms),
        np.quantile(panning_ms, 0.95),
        np.mean(idle_ms),
    )


if __name__ == "__main__":
    for name in ARGUMENTS or sized(["ky4", "Net6"], [ANYTOWN]):
        with tempfile.TemporaryDirectory() as folder, chromium() as browser:
            gaugeplan.design(network_path(name), method="greedy", out=folder)
            report = Path(folder, "report.html")
            mb = report.stat().st_size / 1e6
            runs = [measure(browser, report) for _ in range(sized(5, 1))]
        opening_s, picking_s, frame_ms, slow_ms, idle_ms = np.median(runs, axis=0)
        print(f"{name}: {mb:.1f} MB ({verdict(mb < 15)})")
        print(
            f"  opens in {opening_s:.2f} s ({verdict(opening_s < 3)}), picks in {picking_s:.2f} s"
        )
        print(f"  a frame of panning takes {frame_ms:.1f} ms, and 95% at most {slow_ms:.1f} ms")
        print(f"  that is {frame_ms / idle_ms:.2f} times the frame of an empty page")
