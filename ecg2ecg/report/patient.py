"""`report.html` for one fit or one evaluation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ecg2ecg.evaluation.comparison import Comparison
from ecg2ecg.evaluation.results import load_results
from ecg2ecg.evaluation.verdict import GOOD, POOR
from ecg2ecg.leads import INDEPENDENT_LEADS, VCG_MATRICES
from ecg2ecg.report.beats import beat_figure
from ecg2ecg.report.loops import loop_figure
from ecg2ecg.report.page import number, write_page
from ecg2ecg.report.paper import Strip, paper_figure


def write_report(folder: Path) -> None:
    """Write `report.html` from the results that the folder holds."""
    metrics, exhibits = load_results(folder)
    beats = metrics["scores"]["beats"] if metrics["scores"] else []
    strip, typical = exhibits.get("strip"), exhibits.get("typical")
    loops, loop_leads = _loops(typical) if typical else (None, None)
    write_page(
        folder / "report.html",
        "patient.html",
        **{"rivals": None} | metrics,
        limits={"good": GOOD, "poor": POOR},
        strip=strip and paper_figure([Strip.of(strip)]),
        extremes=typical and paper_figure(_extremes(exhibits, beats)),
        timeline=beats and beat_figure(beats),
        loops=loops,
        loop_leads=loop_leads,
    )


def _extremes(exhibits: Mapping[str, Comparison], beats: Sequence[Mapping[str, Any]]) -> list[Strip]:
    """The typical beat and the worst ones, each titled with its time and its correlation."""
    strips, times = [], np.array([beat["time"] for beat in beats])
    for key, cut in exhibits.items():
        if key != "strip":
            beat = beats[np.abs(times - (cut.start + cut.stop) / 2).argmin()]
            title = f"{key.capitalize()}: {beat['time']:.1f} s, r = {number(beat['correlation'])}"
            strips.append(Strip.of(cut, title))
    return strips


def _loops(beat: Comparison) -> tuple[Figure | None, list[str] | None]:
    """By inverse Dower; or by PCA of the measured beat, and then with the leads that it took."""
    pair = np.stack([beat.measured.signals, beat.synthesized])
    pair = pair[..., np.isfinite(pair).all(axis=0).any(axis=0)]
    rows = {name: row for row, name in enumerate(beat.measured.names) if np.isfinite(pair[:, row]).all()}
    if len(rows) < 2 or pair.shape[-1] < 2:
        return None, None
    anatomical = rows.keys() >= set(INDEPENDENT_LEADS)
    leads = list(INDEPENDENT_LEADS if anatomical else rows)
    samples = np.arange(pair.shape[-1])
    pair = CubicSpline(samples, pair[:, [rows[lead] for lead in leads]], axis=-1)(
        np.arange(0, samples[-1], 0.25)
    )
    matrix = VCG_MATRICES["dower"] if anatomical else np.linalg.eigh(np.cov(pair[0]))[1].T[::-1][:3]
    figure = loop_figure(
        dict(zip(("Measured", "Synthesized"), matrix @ pair, strict=True)), anatomical=anatomical
    )
    return figure, None if anatomical else leads
