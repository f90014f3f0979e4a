"""The review's page: one file that holds its data and its script, and needs no network."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.correction.sight import BLIND, FOLLOWED, describe_sight
from ecg2ecg.follow_up.episode import Episode
from ecg2ecg.follow_up.measurements import CalibrationBeat, MeasuredShape
from ecg2ecg.follow_up.shapes import Shape
from ecg2ecg.follow_up.strips import PackedStrip
from ecg2ecg.model.model import Model
from ecg2ecg.model.usual_beat import BEAT_RATE, BEAT_TIMES
from ecg2ecg.report.page import write_page

# They are joined into one script, in this order. Each file's first comment says what it does.
_SCRIPTS = ("elements", "signals", "paper", "strip", "calipers", "viewer", "episodes", "shapes", "main")
_MOST_LISTED = 5000


def write_review_page(
    path: Path,
    model: Model,
    episodes: Sequence[Episode],
    shapes: Sequence[MeasuredShape],
    passed_over: Sequence[str],
    *,
    legible: bool,
) -> None:
    """Write the page. `episodes` come in the order in which they are worth seeing."""
    failed = [episode for episode in episodes if episode.cause]
    listed = [episode for episode in episodes if not episode.cause][:_MOST_LISTED] + failed[:_MOST_LISTED]
    names = _short_names([episode.name for episode in listed])
    data = {
        "leads": model.targets,
        "inputs": model.inputs,
        "model": f"{model.name} from {', '.join(model.inputs)}",
        "evidence": model.assessment.evidence,
        "verdict": model.verdict,
        "unseen": [segment for segment, share in (model.sees or {}).items() if share < BLIND],
        "followed": [segment for segment, share in (model.sees or {}).items() if share >= FOLLOWED],
        "beatTimes": {"first": BEAT_TIMES[0], "rate": BEAT_RATE},
        "shapes": [_shape(measured) for measured in shapes],
    }
    write_page(
        path,
        "review/page.html",
        [f"review/{name}.js" for name in _SCRIPTS],
        data=data,
        listed=map(_episode, listed, names),  # One at a time, since their JSON has megabytes.
        title=names[0],
        model=model,
        sight=describe_sight(model.sees),
        legible=legible,
        compared=any(measured.calibration for measured in shapes),
        keeps_beats=bool(model.usual_beat.cycle_s[0].isfinite()),
        episodes=len(episodes),
        notable=sum(bool(episode.findings) for episode in episodes),
        failed=len(failed),
        passed_over=_short_names(passed_over[:_MOST_LISTED]),
        unlisted=len(episodes) - len(listed),
        without_signal=sum(any(not strip.signals for strip in episode.strips) for episode in listed),
    )


def _episode(episode: Episode, name: str) -> dict[str, Any]:
    if episode.cause:
        nothing = {"start": 0, "stop": 0, "findings": [], "shapes": {}, "strips": []}
        return {"name": name, "cause": episode.cause, "notes": episode.notes, **nothing}
    return {
        "name": name,
        "notes": episode.notes,
        "start": round(episode.start, 3),
        "stop": round(episode.stop, 3),
        "rateMax": round(episode.rate_max) if np.isfinite(episode.rate_max) else None,
        "believed": round(episode.believed, 3),
        "findings": [
            {"kind": one.kind, "text": one.text, "start": round(one.start, 2), "marks": [*one.marks]}
            for one in episode.findings
        ],
        "continuous": [one[:2] for one in episode.continuous],
        "shapes": Counter(beat.shape.name for beat in episode.beats if beat.shape),
        "strips": [_strip(episode, strip) for strip in episode.strips if strip.signals],
    }


def _strip(episode: Episode, strip: PackedStrip) -> dict[str, Any]:
    beats = [beat for beat in episode.beats if strip.start <= beat.time < strip.stop]
    rows = [row for row in episode.rows if strip.start <= row.time < strip.stop]
    return {
        "start": strip.start,
        "stop": strip.stop,
        "beats": [[round(beat.time, 3), beat.shape.name if beat.shape else ""] for beat in beats],
        "rows": [[round(row.time, 2), row.reason, row.changed] for row in rows],
        **(strip.signals or {}),
    }


def _shape(measured: MeasuredShape) -> dict[str, Any]:
    shape, calibration = measured.shape, measured.calibration
    return {
        "name": shape.name,
        "count": shape.count,
        "calibrated": shape.calibrated,
        "changed": shape.changed,
        "doubt": measured.doubt,
        "measurements": measured.measurements,
        "calibration": calibration and {"values": calibration.values, **_median_beat(calibration)},
        **_median_beat(shape),
    }


def _median_beat(beat: Shape | CalibrationBeat) -> dict[str, Any]:
    """Return its traces in µV, and the seconds to the next beat."""
    ecg, egm = (np.rint(1000 * traces).astype(int).tolist() for traces in (beat.ecg, beat.egm))
    return {"ecg": ecg, "egm": egm, "cycle": round(beat.cycle_s, 3) if np.isfinite(beat.cycle_s) else None}


def _short_names(names: Sequence[str]) -> list[str]:
    """Leave out the folders that all the names share."""
    folders = zip(*(Path(name).parts[:-1] for name in names), strict=False)
    shared = len(list(takewhile(lambda level: len({*level}) == 1, folders)))
    return [str(Path(*Path(name).parts[shared:])) if shared else name for name in names]
