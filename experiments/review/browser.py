"""The system's Chromium, without a network."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Page, sync_playwright

from tests.report.conftest import FLAGS


@contextmanager
def tab(width: int = 1440, height: int = 900, scale: float = 1) -> Iterator[Page]:
    path = shutil.which("chromium") or shutil.which("chromium-browser") or sys.exit("Install Chromium.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=FLAGS, chromium_sandbox=os.geteuid() != 0
        )
        yield browser.new_page(
            viewport={"width": width, "height": height}, device_scale_factor=scale, offline=True
        )
