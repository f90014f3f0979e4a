import os
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("needs Chromium: install the package chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=FLAGS, chromium_sandbox=os.geteuid() != 0
        )
        yield browser
        browser.close()


@pytest.fixture
def poppler():
    """Run one of Poppler's PDF tools, and return its output."""
    if not shutil.which("pdftoppm"):
        pytest.skip("needs Poppler: install the package poppler-utils")
    return lambda *words: (
        subprocess.run([str(word) for word in words], capture_output=True, check=True).stdout
    )


@pytest.fixture
def ruler():
    """Measure, in mm, a picture of one lead whose synthesized trace is a square wave."""

    def runs(mask):
        return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)

    def ruler(file, pixels_per_mm):
        with Image.open(file) as picture:
            red, green, blue = np.moveaxis(np.array(picture.convert("RGB"), dtype=int), -1, 0)
        pink = (red > 200) & (red - blue > 35) & (abs(green - blue) < 12)
        rows = np.flatnonzero(pink.mean(axis=1) > 0.5)
        paper = slice(rows[0], rows[-1])
        grid = runs(pink[paper].mean(axis=0) > 0.5).mean(axis=1)
        trace, black = ((blue - red > 100)[paper], (red + green + blue < 400)[paper])
        pulse = black[:, : int(grid[3])]
        levels = runs(trace.mean(axis=1) > 0.1).mean(axis=1)
        rises = runs(trace[int(levels.mean())]).mean(axis=1)[::2]
        pixels = {
            "square": np.median(np.diff(grid)),
            "pulse": np.ptp(runs(pulse.sum(axis=1) > 3 * pixels_per_mm).mean(axis=1)),
            "height": np.ptp(levels),
            "period": np.diff(rises).mean(),
        }
        return {name: value / pixels_per_mm for name, value in pixels.items()}

    return ruler
