"""The review's page: one file that holds its data and its script, and needs no network."""

import base64
import hashlib
from collections import Counter
from collections.abc import Sequence
from importlib.resources import files
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from ecg2ecg.model.model import Model
from ecg2ecg.model.usual_beat import BEAT_RATE, BEAT_TIMES
from ecg2ecg.report.page import write_page
from ecg2ecg.review.episode import Episode
from ecg2ecg.review.findings import KINDS
from ecg2ecg.review.measurements import ShapeSheet, unseen_segments
from ecg2ecg.review.strips import Strip

# They are joined into one script, in this order. Each file's first comment says what it does.
_SCRIPTS = ("elements", "signals", "paper", "strip", "calipers", "viewer", "episodes", "shapes", "main")
_MOST_LISTED = 5000


def write_review_page(path: Path, model: Model, episodes: Sequence[Episode], sheet: ShapeSheet) -> None:
    """Write the page. `episodes` come in the order in which they are worth seeing."""
    folder = files("ecg2ecg.report") / "templates" / "review"
    script = "\n".join((folder / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)
    failed = [episode for episode in episodes if episode.cause]
    listed = [episode for episode in episodes if not episode.cause][:_MOST_LISTED] + failed[:_MOST_LISTED]
    names = _short_names([episode.name for episode in listed])
    data = {
        "leads": model.targets,
        "inputs": model.inputs,
        "verdict": model.verdict,
        "evidence": model.assessment.evidence,
        "unseen": _unseen(unseen_segments(model)),
        "kinds": KINDS,
        "beatTimes": {"first": BEAT_TIMES[0], "rate": BEAT_RATE},
        "episodes": [_episode(episode, name) for episode, name in zip(listed, names, strict=True)],
        **_shapes(sheet),
    }
    write_page(
        path,
        "review/page.html",
        data=data,
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        model=model,
        episodes=len(episodes),
        notable=sum(bool(episode.findings) for episode in episodes),
        failed=len(failed),
        unlisted=len(episodes) - len(listed),
        without_signal=sum(any(not strip.signals for strip in episode.strips) for episode in listed),
    )


def _episode(episode: Episode, name: str) -> dict[str, Any]:
    if episode.cause:
        return {"name": name, "cause": episode.cause, "findings": [], "shapes": {}, "notes": episode.notes}
    return {
        "name": name,
        "notes": episode.notes,
        "start": round(episode.start, 3),
        "stop": round(episode.stop, 3),
        "beats": len(episode.beats),
        "rateMax": round(episode.rate_max) if np.isfinite(episode.rate_max) else None,
        "believed": round(episode.believed, 3),
        "findings": [
            {"kind": one.kind, "text": one.text, "start": round(one.start, 2), "stop": round(one.stop, 2)}
            for one in episode.findings
        ],
        "shapes": Counter(beat.shape.name for beat in episode.beats if beat.shape),
        "strips": [_strip(episode, strip) for strip in episode.strips if strip.signals],
    }


def _strip(episode: Episode, strip: Strip) -> dict[str, Any]:
    beats = [beat for beat in episode.beats if strip.start <= beat.time < strip.stop]
    rows = [row for row in episode.rows if strip.start <= row.time < strip.stop]
    return {
        "start": strip.start,
        "stop": strip.stop,
        "beats": [[round(beat.time, 3), beat.shape.name if beat.shape else ""] for beat in beats],
        "rows": [[round(row.time, 2), row.reason, row.changed] for row in rows],
        **(strip.signals or {}),
    }


def _shapes(sheet: ShapeSheet) -> dict[str, Any]:
    shapes = [
        {
            "name": shape.name,
            "count": shape.count,
            "calibrated": shape.calibrated,
            "base": shape.base and shape.base.name,
            "cycle": _seconds(shape.cycle_s),
            "doubt": sheet.doubts[shape],
            "ecg": _microvolts(shape.ecg),
            "egm": _microvolts(shape.egm),
            "measurements": measured,
        }
        for shape, measured in sheet.shapes.items()
    ]
    calibration = sheet.calibration and {
        "source": sheet.calibration.source,
        "ecg": _microvolts(sheet.calibration.ecg),
        "egm": _microvolts(sheet.calibration.egm),
        "cycle": _seconds(sheet.calibration.cycle_s),
        "values": sheet.calibration_values,
    }
    return {"shapes": shapes, "calibration": calibration}


def _unseen(segments: Sequence[str]) -> str:
    return f"The inputs do not see a change in {' or '.join(segments)}." if segments else ""


def _seconds(value: float) -> float | None:
    return round(value, 3) if np.isfinite(value) else None


def _microvolts(beat: np.ndarray) -> list[list[int]]:
    return np.rint(1000 * beat).astype(int).tolist()


def _short_names(names: Sequence[str]) -> list[str]:
    """Leave out the folders that all the names share."""
    folders = zip(*(Path(name).parts[:-1] for name in names), strict=False)
    shared = len(list(takewhile(lambda level: len({*level}) == 1, folders)))
    return [str(Path(*Path(name).parts[shared:])) if shared else name for name in names]
