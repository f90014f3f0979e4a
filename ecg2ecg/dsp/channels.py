"""What each channel is, what is wrong with it, and so which channels to use by default."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.dsp.kinds import surface_channels, with_surface_marked
from ecg2ecg.errors import InputError, warn
from ecg2ecg.leads import LEADS, implied_unit, is_surface, label_kind, limb_mismatch, name_key
from ecg2ecg.recording import Recording, Source
from ecg2ecg.reuse import reused

# The problems that leave nothing of the heart in a channel, in words.
DEAD = {"flat": "flat", "hum": "mostly mains hum", "beatless": "noise without a heartbeat"}
_PIECES, _PIECE_S = 12, 10  # of an excerpt
_FLAT_MV = 0.01
_HUM_SHARE = 0.8
_PILE_UP = 4
_GENTLE_PILE_UP = 30  # A level that is reached slowly may be a flat wave, so it takes more.


class ChannelReport(NamedTuple):
    """One channel's findings.

    Attributes:
        kind: `surface`, `atrial`, `ventricular` or `other`. A channel is `surface` by its label, by what its
            file says, or because the surface leads explain it. The other kinds come from the label alone.
        range: The least and the greatest value; NaN if the channel is all gap.
        problems: Any of `flat`, `clipped`, `hum`, `beatless`, `gaps` and `duplicate`.
    """

    name: str
    kind: str
    range: tuple[float, float]
    problems: tuple[str, ...]


@reused
def examine(recording: Recording) -> list[ChannelReport]:
    """Report on each channel, in order."""
    reports = _one_by_one(with_surface_marked(recording))
    rows = [row for row, r in enumerate(reports) if r.kind == "surface" and not DEAD.keys() & r.problems]
    if not rows:
        return reports
    from ecg2ecg.dsp.unplugged import beatless, without_stimuli  # SciPy takes a second to import.

    rate = recording.rate
    leads = np.array([without_stimuli(lead, rate) for lead in excerpt(recording).signals[rows]])
    for row, lead, silent in zip(rows, leads, beatless(leads, rate), strict=True):
        if (hum := _hum_share(lead, rate) > _HUM_SHARE) or silent:
            problems = ("hum" if hum else "beatless", *reports[row].problems)
            reports[row] = reports[row]._replace(problems=problems)
    return reports


def excerpt(source: Source, first: int = 0, last: int | None = None) -> Recording:
    """Return a span; or, if it is longer than two minutes, pieces from all over it, joined."""
    pieces = spread_pieces(source, first, last, _PIECES, _PIECE_S)
    return replace(pieces[0], signals=np.hstack([one.signals for one in pieces])) if pieces[1:] else pieces[0]


def spread_pieces(source: Source, first: int, last: int | None, count: int, each_s: float) -> list[Recording]:
    """Return so many pieces from all over a span, or the whole span if it is no longer than they are."""
    last, length = source.samples if last is None else last, math.ceil(each_s * source.rate)
    if last - first <= count * length:
        return [source.take(first, last)]
    starts = np.linspace(first, last - length, count).astype(int).tolist()
    return [source.take(start, start + length) for start in starts]


@reused
def warn_of_faults(recording: Recording, used: Sequence[str], result: str) -> list[ChannelReport]:
    """Return the reports, and warn of the `doubts` and of dead `used` channels, which spoil the `result`."""
    reports = examine(recording)
    for doubt in doubts(recording, reports):
        warn(doubt)
    for problem, words in DEAD.items():
        if names := [r.name for r in reports if problem in r.problems and r.name in used]:
            warn(f"{', '.join(names)} {'are' if names[1:] else 'is'} {words}, which spoils {result}.")
    return reports


def _one_by_one(recording: Recording) -> list[ChannelReport]:
    """Report what each channel shows by itself. This needs no SciPy, which is slow to import."""
    ranges = dict(zip(recording.names, map(_range, recording.signals), strict=True))
    voltages = _voltages(recording)
    # If every channel is tiny, the unit is wrong rather than every electrode dead.
    least = np.fmin(_FLAT_MV, np.fmax.reduce([np.ptp(ranges[name]) for name in voltages] or [0]) / 100)
    copies, surface = _copies(recording), surface_channels(recording)
    reports = []
    for row, (name, signal) in enumerate(zip(recording.names, recording.signals, strict=True)):
        low, high = ranges[name]
        live = high - low > max(least if name in voltages else 0, 1e-9)
        found = {
            "flat": not live,
            "clipped": live and clip_levels(signal) != (-math.inf, math.inf),
            "hum": live and _hum_share(signal, recording.rate) > _HUM_SHARE,
            "gaps": np.isnan(signal).any(),
            "duplicate": live and row in copies,
        }
        kind = ("surface" if name in surface else label_kind(name)) if name in voltages else "other"
        reports.append(ChannelReport(name, kind, (low, high), tuple(key for key in found if found[key])))
    return reports


def default_inputs(recording: Recording, reports: Sequence[ChannelReport] = ()) -> list[str]:
    """Return the intracardiac voltages that are not flat, mostly hum or a copy. Clipped ones are kept."""
    voltages, reports = _voltages(recording), reports or examine(recording)
    sound = [report for report in reports if not {"flat", "hum", "duplicate"} & {*report.problems}]
    names = [report.name for report in sound if report.name in voltages and report.kind != "surface"]
    if not names:
        raise InputError(
            "The recording has no usable intracardiac channel. "
            f"Choose the inputs with --inputs, among: {', '.join(recording.names)}."
        )
    return names


def default_targets(
    recording: Recording, inputs: Sequence[str], reports: Sequence[ChannelReport] = ()
) -> list[str]:
    """Return the standard leads that are neither inputs nor dead; failing those, other surface leads."""
    taken = {name_key(name) for name in inputs}
    names = [
        report.name
        for report in reports or examine(recording)
        if report.kind == "surface" and name_key(report.name) not in taken
        if not DEAD.keys() & report.problems
    ]
    if not names:
        raise InputError(
            "The recording has no usable surface lead besides the inputs. "
            f"Choose the targets with --targets, among: {', '.join(recording.names)}."
        )
    return [lead for lead in LEADS if lead in names] or names


def doubts(recording: Recording, reports: Sequence[ChannelReport] = ()) -> list[str]:
    """Return a sentence for each thing that seems wrong with the recording as a whole."""
    found, reports = [], reports or _one_by_one(recording)
    live = [report for report in reports if "flat" not in report.problems]
    sound = [report.name for report in live if report.kind == "surface" and {*report.problems} <= {"gaps"}]
    step = max(recording.samples // 100_000, 1)
    rows = [recording.names.index(name) for name in sound]
    if (mismatch := limb_mismatch(recording.signals[:, ::step][rows], sound)) > 0.1:
        found.append(
            f"The limb leads depart from their identities (III = II − I and so on) by {mismatch:.0%}. "
            "Their gains may differ, their labels may be swapped, or they may not be simultaneous."
        )
    voltages = _voltages(recording)
    judged = [r for r in live if r.kind == "surface"] or [r for r in live if r.name in voltages]
    if judged and not 0.03 < (span := np.median([r.range[1] - r.range[0] for r in judged])) < 100:
        found.append(
            f"A typical channel spans {span:.3g} mV, so the unit may be wrong. "
            f"If the file states none, try --unit {'uV' if span > 1 else 'V'}"
            + (", or for ADC counts the voltage of one count." if span > 1 else ".")
        )
    return found


def clip_levels(signal: np.ndarray) -> tuple[float, float]:
    """Return the lower and the upper rail; -inf or inf where the signal meets none."""
    return -_upper_rail(-signal), _upper_rail(signal)


def clipped_samples(signal: np.ndarray) -> np.ndarray:
    """Return which samples sit on a rail."""
    low, high = clip_levels(signal)
    return (signal <= low) | (signal >= high)


def _upper_rail(signal: np.ndarray) -> float:
    """Return the greatest value if it is far more common than the values just below it, or else infinity.

    A smooth peak piles up too when it is quantized, but at most 1 / (√2 − 1) = 2.4 times.
    """
    low, top = _range(signal)
    at_top = signal == top
    if at_top.all() or not at_top.any():
        return math.inf
    # Some recorders pad the ends by holding a value.
    hits = np.count_nonzero(at_top[at_top.argmin() : len(signal) - at_top[::-1].argmin()])
    if hits <= _PILE_UP:
        return math.inf
    if top == 0 or (2 * hits > len(signal) and abs(top) < abs(low)):  # the baseline of noise-free signal
        return math.inf
    _, counts = np.unique(signal[(signal > (low + top) / 2) & ~at_top], return_counts=True)
    edges = np.flatnonzero(np.diff(at_top))
    abrupt = np.nan_to_num(np.abs(signal[edges + 1] - signal[edges])).mean() > (top - low) / 200
    return top if hits > (_PILE_UP if abrupt else _GENTLE_PILE_UP) * counts[-5:].max(initial=1) else math.inf


def _range(signal: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(signal, initial=np.nan)), float(np.fmax.reduce(signal, initial=np.nan))


def _voltages(recording: Recording) -> set[str]:
    channels = zip(recording.names, recording.units, recording.signals, strict=True)
    return {name for name, unit, signal in channels if unit == "mV" and implied_unit(name, signal) is None}


def _hum_share(signal: np.ndarray, rate: float) -> float:
    """Return the share of the power at the harmonics of the mains or of a steady tone, over up to 60 s."""
    length = min(round(rate), len(signal))
    if rate <= 100 or length < rate / 2:
        return 0.0
    starts = np.linspace(0, len(signal) - length, min(len(signal) // length, 60)).astype(int)
    windows = bridge_gaps(signal[starts[:, None] + np.arange(length)])
    windows = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(length)
    power = (np.abs(np.fft.rfft(windows)) ** 2).sum(axis=0)
    frequencies = np.fft.rfftfreq(length, 1 / rate)
    tone = max(frequencies[power.argmax()], 45)
    near = [(frequencies > 40) & (np.abs((frequencies + 20) % base - 20) < 2.5) for base in (50, 60, tone)]
    return max(power[mask].sum() for mask in near) / (power.sum() or 1)


def _copies(recording: Recording) -> set[int]:
    """Return the rows that repeat another. Of two, the original is the surface lead, or else the first."""
    originals: dict[bytes, list[np.ndarray]] = {}
    copies = set()
    for row in sorted(range(len(recording.names)), key=lambda row: not is_surface(recording.names[row])):
        signal = recording.signals[row]
        glimpse = np.nan_to_num(signal[:: max(len(signal) // 1000, 1)]) + 0.0
        alike = originals.setdefault(glimpse.tobytes(), [])
        if any(np.array_equal(signal, other, equal_nan=True) for other in alike):
            copies.add(row)
        else:
            alike.append(signal)
    return copies
