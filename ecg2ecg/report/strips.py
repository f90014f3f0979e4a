"""The synthesized ECG on ECG paper, ten seconds to a page, as PDF or PNG."""

import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from ecg2ecg.atomic import staged_file
from ecg2ecg.correction.sight import describe_sight
from ecg2ecg.errors import InputError, warn
from ecg2ecg.model.synthesis import Synthesis
from ecg2ecg.recording import Recording
from ecg2ecg.report.paper import FLAGGED, MEASURED, MM_PER_INCH, STRIP_S, WIDTH_MM, Strip, paper_figure, write
from ecg2ecg.trust.beat import Beat, Tally
from ecg2ecg.trust.monitor import REACH_S

PAGE_LIMITS = {".pdf": 60, ".png": 1}

_A4_MM = np.array([297, 210])
_HEAD_MM = 22
_PIXELS_PER_MM = 8
_LINE_LENGTH = 190  # letters
_MARK = "SYNTHESIZED ECG: computed, not recorded. For research, not for diagnosis."


@contextmanager
def open_strips(
    path: Path, *, verdict: str, evidence: str, sees: Mapping[str, float] | None = None
) -> Iterator[Callable[[Synthesis, Recording], None]]:
    """Yield a function that appends consecutive blocks of ECG, each with the inputs of the same span.

    What does not fit `PAGE_LIMITS` is left out, with a warning. The file appears only when it is complete.
    """
    suffix = path.suffix.lower()
    if suffix not in PAGE_LIMITS:
        raise InputError(f"Cannot draw strips into {path.name!r}. End it in {' or '.join(PAGE_LIMITS)}.")
    limit = PAGE_LIMITS[suffix]
    with staged_file(path) as staged, ExitStack() as stack:
        if suffix == ".pdf":
            pdf = stack.enter_context(PdfPages(staged, metadata={"Title": _MARK, "CreationDate": None}))

        def save(strip: Strip, number: int) -> None:
            page = _page(strip, verdict, f"Evidence: {evidence} · Page {number}", sees)
            if suffix == ".pdf":
                pdf.savefig(page)
            else:
                page.savefig(staged, dpi=_PIXELS_PER_MM * MM_PER_INCH, metadata={"Title": _MARK})

        pager = _Pager(save, limit)
        yield pager.append
        pager.turn(wait_s=None)
        if not pager.pages:
            raise InputError(f"There is no signal to write to {path}.")
    if pager.held and (rest := pager.held[0]).samples:
        room, other = ("one page", "a PDF") if limit == 1 else (f"at most {limit} pages", "EDF or CSV")
        warn(
            f"{path.name} holds {room} of {STRIP_S} s, so everything after {rest.start:g} s is left out. "
            f"Use --start {rest.start:g} for what follows, or write {other}."
        )


class _Pager:
    """Cuts blocks of any length into pages."""

    def __init__(self, save: Callable[[Strip, int], None], limit: int) -> None:
        self._save, self._limit = save, limit
        self._beats: list[Beat] = []
        self.held: list[Recording] = []  # the ECG and the inputs that are not yet on a page
        self.pages = 0

    def append(self, ecg: Synthesis, egm: Recording) -> None:
        if self.pages == self._limit:
            return
        self._beats += ecg.beats
        if self.held:
            pairs = zip(self.held, (ecg, egm), strict=True)
            self.held = [
                replace(
                    old,
                    signals=np.hstack([old.signals, new.signals]),
                    annotations=[*old.annotations, *new.annotations],
                )
                for old, new in pairs
            ]
        elif ecg.samples:
            self.held = [ecg, egm]
        self.turn(wait_s=REACH_S + 0.1)

    def turn(self, wait_s: float | None) -> None:
        """Save each page whose beats have had `wait_s` to arrive; or with None, all that is left."""
        while self.held and self.pages < self._limit:
            ecg, egm = self.held
            if ecg.duration <= (0 if wait_s is None else STRIP_S + wait_s):
                return
            size = round(STRIP_S * ecg.rate)
            self.pages += 1
            self._save(_strip(ecg.take(0, size), egm.take(0, size), self._beats), self.pages)
            self.held = [part.take(size, part.samples) for part in self.held]


def _strip(ecg: Recording, egm: Recording, beats: list[Beat]) -> Strip:
    """Take the band's channels, if any, out from among the leads."""
    banded = [name for name in ecg.names if {f"{name}_low", f"{name}_high"} <= set(ecg.names)]
    if not banded:
        return Strip(ecg, egm, beats)
    half_width = np.array([ecg[f"{name}_high"] - ecg[f"{name}_low"] for name in banded]) / 2
    return Strip(ecg.select(banded), egm, beats, half_width=half_width)


def _page(strip: Strip, verdict: str, remarks: str, sees: Mapping[str, float] | None) -> Figure:
    figure = paper_figure([strip])
    figure.set_size_inches(*_A4_MM / MM_PER_INCH)
    (axes,), margin = figure.axes, (_A4_MM[0] - WIDTH_MM) // 2
    axes.set(xlim=(-margin, _A4_MM[0] - margin), ylim=(_A4_MM[1] - _HEAD_MM, -_HEAD_MM))
    write(axes, 1, -14.5, _MARK, size=11, weight="bold")
    heading, doubtful = _heading(strip, verdict)
    write(axes, 1, -9, heading, size=9.5, weight="bold", color=FLAGGED if doubtful else MEASURED)
    write(axes, 1, -3.2, textwrap.fill(" ".join(describe_sight(sees)), _LINE_LENGTH))
    write(
        axes,
        1,
        _A4_MM[1] - _HEAD_MM - 9,
        f"At the calibration: {verdict} · {remarks} · Made by ecg2ecg. True to scale when printed at 100 %.",
    )
    return figure


def _heading(strip: Strip, verdict: str) -> tuple[str, bool]:
    """Return what the flags say of this strip, and whether a tenth of it or more is not to be believed."""
    ecg, believed = strip.ecg, 1 - strip.flagged().mean()
    tally = Tally(ecg.start, ecg.stop).add(beat for beat in strip.beats if ecg.start <= beat.time < ecg.stop)
    trust = f"{believed:.0%} of this strip can be believed"
    if verdict == "poor":
        trust, believed = "the model is poor, so do not rely on this ECG", 0
    return f"{ecg.start:.1f} to {ecg.stop:.1f} s: {trust}. {tally.describe_changes()}", believed <= 0.9
