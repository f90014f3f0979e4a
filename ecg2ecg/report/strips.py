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
    limit, pages = PAGE_LIMITS[suffix], 0
    held: list[Recording] = []  # the ECG and the inputs that are not yet on a page
    beats: list[Beat] = []

    def append(ecg: Synthesis, egm: Recording) -> None:
        if pages < limit:
            beats.extend(ecg.beats)
            held[:] = map(_joined, held, (ecg, egm)) if held and held[0].samples else (ecg, egm)
            save_pages(until_left_s=STRIP_S + REACH_S + 0.1)  # A beat arrives later than its samples.

    def save_pages(until_left_s: float) -> None:
        nonlocal pages
        while held and pages < limit and held[0].duration > until_left_s:
            size, pages = round(STRIP_S * held[0].rate), pages + 1
            ecg, egm = (part.take(0, size) for part in held)
            held[:] = [part.take(size, part.samples) for part in held]
            page = _page(_strip(ecg, egm, beats), verdict, f"Evidence: {evidence} · Page {pages}", sees)
            if suffix == ".pdf":
                pdf.savefig(page)
            else:
                page.savefig(staged, dpi=_PIXELS_PER_MM * MM_PER_INCH, metadata={"Title": _MARK})

    with staged_file(path) as staged, ExitStack() as stack:
        if suffix == ".pdf":
            pdf = stack.enter_context(PdfPages(staged, metadata={"Title": _MARK, "CreationDate": None}))
        yield append
        save_pages(until_left_s=0)
        if not pages:
            raise InputError(f"There is no signal to write to {path}.")
    if (rest := held[0]).samples:
        room, other = ("one page", "a PDF") if limit == 1 else (f"at most {limit} pages", "EDF or CSV")
        warn(
            f"{path.name} holds {room} of {STRIP_S} s, so everything after {rest.start:g} s is left out. "
            f"Use --start {rest.start:g} for what follows, or write {other}."
        )


def _joined(old: Recording, new: Recording) -> Recording:
    signals, notes = np.hstack([old.signals, new.signals]), [*old.annotations, *new.annotations]
    return replace(old, signals=signals, annotations=notes)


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
    foot = f"At the calibration: {verdict} · {remarks} · Made by ecg2ecg."
    write(axes, 1, _A4_MM[1] - _HEAD_MM - 9, f"{foot} True to scale when printed at 100 %.")
    return figure


def _heading(strip: Strip, verdict: str) -> tuple[str, bool]:
    """Return what the flags say of this strip, and whether a tenth of it or more is not to be believed."""
    ecg, believed = strip.ecg, 1 - strip.flagged().mean()
    tally = Tally(ecg.start, ecg.stop).add(strip.own_beats())
    trust = f"{believed:.0%} of this strip can be believed"
    if verdict == "poor":
        trust, believed = "the model is poor, so do not rely on this ECG", 0
    return f"{ecg.start:.1f} to {ecg.stop:.1f} s: {trust}. {tally.describe_changes()}", believed <= 0.9
