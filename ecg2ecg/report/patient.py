"""`report.html` for one fit or one evaluation."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ecg2ecg.correction.sight import describe_sight
from ecg2ecg.evaluation.comparison import ComparedBlock
from ecg2ecg.evaluation.results import load_results
from ecg2ecg.leads import INDEPENDENT_LEADS, VCG_MATRICES
from ecg2ecg.passband import MONITOR, PASSBANDS
from ecg2ecg.report.beats import beat_figure
from ecg2ecg.report.loops import loop_figure
from ecg2ecg.report.page import number, write_page
from ecg2ecg.report.paper import Strip, paper_figure
from ecg2ecg.trust.verdict import GOOD, POOR

_QRS_LEAD_S = 0.12  # a QRS complex begins no earlier than this before its beat's time


def write_report(folder: Path) -> None:
    """Write `report.html` from the results that the folder holds."""
    metrics, exhibits = load_results(folder)
    beats = metrics["scores"]["beats"] if metrics["scores"] else []
    times = np.array([beat["time"] for beat in beats])
    strip, extremes = exhibits.pop("strip", None), []
    loops, pca_leads = None, None
    for key, cut in exhibits.items():
        index = np.abs(times - (cut.start + cut.stop) / 2).argmin()
        title = f"{key.capitalize()}: {times[index]:.1f} s, r = {number(beats[index]['correlation'], 3)}"
        extremes.append(Strip.of(cut, title))
        if key == "typical":
            before, _, after = np.pad(times, 1, constant_values=(-np.inf, np.inf))[index : index + 3]
            loops, pca_leads = _loops(cut, before + _QRS_LEAD_S, after - _QRS_LEAD_S)
    write_page(
        folder / "report.html",
        "patient.html",
        **{"rivals": None} | metrics,
        sight=describe_sight(metrics.get("sees")) if metrics["correlation"] is not None else [],
        band=PASSBANDS[metrics["model"].get("band", MONITOR.name)],
        limits={"good": GOOD, "poor": POOR},
        strip=strip and paper_figure([Strip.of(strip)]),
        extremes=extremes and paper_figure(extremes),
        timeline=beats and beat_figure(beats),
        loops=loops,
        pca_leads=pca_leads,
    )


def _loops(beat: ComparedBlock, start: float, stop: float) -> tuple[Figure | None, list[str] | None]:
    """Draw a beat's loops by inverse Dower, or else by PCA, in which case its leads are returned too."""
    pair, time = np.stack([beat.measured.signals, beat.synthesized]), beat.measured.time
    pair = pair[..., (time > start) & (time < stop) & np.isfinite(pair).all(axis=0).any(axis=0)]
    rows = {name: row for row, name in enumerate(beat.measured.names) if np.isfinite(pair[:, row]).all()}
    if len(rows) < 2 or pair.shape[-1] < 2:
        return None, None
    anatomical = rows.keys() >= set(INDEPENDENT_LEADS)
    leads = list(INDEPENDENT_LEADS if anatomical else rows)
    samples = np.arange(pair.shape[-1])
    smooth = CubicSpline(samples, pair[:, [rows[lead] for lead in leads]], axis=-1)
    pair = smooth(np.arange(0, samples[-1], 0.25))
    matrix = VCG_MATRICES["dower"] if anatomical else np.linalg.eigh(np.cov(pair[0]))[1].T[::-1][:3]
    loops = dict(zip(("Measured", "Synthesized"), matrix @ pair, strict=True))
    return loop_figure(loops, anatomical=anatomical), None if anatomical else leads
