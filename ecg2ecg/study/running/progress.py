"""Showing how far a sweep has come, and how long the rest will take."""

import math
import time
from collections.abc import Callable

from tqdm import tqdm

_LINE_EVERY_S = 10
_LAYOUT = "{percentage:3.0f}%|{bar:25}| {desc}"


class Progress:
    """Shows a `bar` in the terminal, or else gives a line to `say` now and then."""

    def __init__(self, say: Callable[[str], None], *, bar: bool) -> None:
        self.say, self._with_bar = say, bar
        self._bar: tqdm | None = None

    def start(self, total: int) -> None:
        self._total, self._done, self._failed, self._said_at = total, 0, 0, -math.inf
        if self._with_bar:
            self._bar = tqdm(desc=f"0/{total}", total=total, bar_format=_LAYOUT, dynamic_ncols=True)

    def advance(self, done: int, failed: int, latest: str) -> None:
        """Count more finished fits, of which some `failed`. `latest` describes the last of them."""
        now = time.monotonic()
        if not self._done:  # The time until the first fit goes to starting the workers, so it sets no pace.
            self._first = now, done
        self._done, self._failed = self._done + done, self._failed + failed
        (since, before), left = self._first, self._total - self._done
        text = f"{self._done}/{self._total}" + f", {self._failed} failed" * bool(self._failed)
        if left and self._done > before:
            text += f", {tqdm.format_interval(left * (now - since) / (self._done - before))} left"
        if self._bar:
            self._bar.n = self._done
            self._bar.set_description_str(f"{text}; {latest}")
        elif not left or now - self._said_at >= _LINE_EVERY_S:
            self.say(f"[{text}] {latest}")
            self._said_at = now

    def stop(self) -> None:
        if self._bar:
            self._bar.close()
