"""What the commands show in the terminal: progress, scores and the verdict."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from statistics import fmean
from typing import Any

_SCORES = {
    "correlation": ("r", ".3f"),
    "rmse_uv": ("RMSE (µV)", ".0f"),
    "amplitude_ratio": ("amplitude ratio", ".2f"),
}
_CLINICAL = {
    "qrs_duration_ms": "QRS duration (ms)",
    "qrs_amplitude_uv": "QRS amplitude (µV)",
    "frontal_axis_deg": "frontal axis (°)",
}


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. The bar waits for it, so an early error stands alone."""
    from tqdm import tqdm

    bars: list[tqdm] = []
    with ExitStack() as stack:

        def show(share: float) -> None:
            if not bars:
                layout = "{l_bar}{bar:30}| {elapsed}<{remaining}"
                pause_s = 0.1 if sys.stderr.isatty() else 10
                bars.append(
                    stack.enter_context(tqdm(None, title, 100, bar_format=layout, mininterval=pause_s))
                )
            bars[0].update(min(int(100 * share), 100) - bars[0].n)
            if share >= 1:
                bars[0].close()

        yield show


def print_table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    for first, *others in (heading, *rows):
        print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="   ")


def print_scores(title: str, rows: dict[str, dict[str, Any]]) -> None:
    """Print a table of correlation, RMSE and amplitude ratio."""
    print_table(
        [title, *(heading for heading, _ in _SCORES.values())],
        [
            [name, *(_number(row[key], form) for key, (_, form) in _SCORES.items())]
            for name, row in rows.items()
        ],
    )


def print_details(scores: dict[str, Any]) -> None:
    """Print the scores by beat and by beat type, and the clinical measurements."""
    clinical, beats = scores["clinical"], scores["beats"]
    if scores["beat_types"]:
        print()
        print_scores(
            "beat type", {f"{name} ({row['beats']})": row for name, row in scores["beat_types"].items()}
        )
    types = scores["beat_types"] if len(scores["beat_types"]) > 1 else {}
    _print_clinical("all beats", clinical)
    for label, row in types.items():
        _print_clinical(f"beat type {label}", row["clinical"])
    if st_errors := clinical["st_level_uv"]["leads"]:
        print("\nST error (µV):", ", ".join(f"{lead} {row['error']:.0f}" for lead, row in st_errors.items()))
    print(
        f"\nBeats: {len(beats)} measured, {clinical['missed_beats']} missed, "
        f"{clinical['invented_beats']} invented, {sum(beat['flagged'] for beat in beats)} flagged."
    )
    if ranked := sorted(
        (beat["correlation"], beat["time"]) for beat in beats if beat["correlation"] is not None
    ):
        (worst, time), (median, _) = ranked[0], ranked[len(ranked) // 2]
        print(f"Per beat, r is {median:.3f} in the median, and {worst:.3f} at worst (at {time:.1f} s).")
    pairs = [(beat["expected_r"], beat["correlation"]) for beat in beats]
    if pairs := [pair for pair in pairs if None not in pair]:
        expected, measured = map(fmean, zip(*pairs, strict=True))
        print(
            f"The model expected {expected:.2f} of {len(pairs)} familiar beats, which score {measured:.2f}."
        )
    if clinical["amplitude_slope"] is not None:
        print(f"It follows {clinical['amplitude_slope']:.0%} of the beat-to-beat change in QRS amplitude.")
    print(f"The 90 % band covers {scores['coverage']:.0%} of the samples.")


def _print_clinical(title: str, errors: dict[str, Any]) -> None:
    rows = {name: errors[key] for key, name in _CLINICAL.items() if errors[key]["error"] is not None}
    if leads := errors["st_level_uv"]["leads"]:
        worst = max(leads, key=lambda lead: leads[lead]["error"])
        rows[f"ST level in {worst}, the worst (µV)"] = leads[worst]
    if rows:
        columns = ("measured", "synthesized", "error")
        print()
        print_table(
            [title, "measured", "synthesized", "mean error"],
            [[name, *(_number(row[column], ".0f") for column in columns)] for name, row in rows.items()],
        )


def print_verdict(metrics: dict[str, Any]) -> None:
    print(f"Verdict: {metrics['verdict']} (evidence: {metrics['evidence']}). {metrics['advice']}")
    if metrics["sees"]:
        from ecg2ecg.correction.sight import describe_sight

        print(*describe_sight(metrics["sees"]), sep="\n")


def _number(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, f"z{form}")
