"""Choosing the inputs and the targets, and keeping a bad channel from spoiling the others."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ecg2ecg.dsp.channels import (
    DEAD,
    ChannelReport,
    clipped_samples,
    default_inputs,
    default_targets,
    doubts,
    examine,
)
from ecg2ecg.dsp.gaps import runs
from ecg2ecg.dsp.implant import Emulated, Implant
from ecg2ecg.dsp.kinds import copied_inputs, with_surface_marked
from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.grid import grid_span
from ecg2ecg.leads import LIMB_LEADS, follows_from, is_surface, limb_mismatch, name_key
from ecg2ecg.recording import Recording
from ecg2ecg.reuse import reused

_LIMB_TOLERANCE = 0.04
_UNPLUGGED_S = 2.0
_MOST_SETS = 30  # of the channels of a pool, whose overlaps are tried


class Channels(NamedTuple):
    egm: Recording
    surface: Recording  # the targets, as they were recorded
    reference: Recording  # the same, filtered as every method learns them
    limb_map: np.ndarray
    copies: tuple[str, ...]  # the targets that are not scored, as they copy an input


def choose_channels(
    recording: Recording, inputs: Sequence[str] | None, targets: Sequence[str] | None, apart: Recording | None
) -> Channels:
    """Examine the channels once, and filter the targets once. They come from `apart`, if there is one."""
    recording = with_surface_marked(recording)
    if inputs is not None and (targets is not None or apart):
        named = list(_select(recording, inputs, "input").names)
        named += [] if apart or targets is None else _select(recording, targets, "target").names
        recording = recording.select(list(dict.fromkeys(named)))
    reports = examine(recording)
    egm = recording.select(choose_inputs(recording, inputs, reports))
    if unexpected := [name for name in egm.surface if not is_surface(name)]:
        warn(
            f"The file, or the signal itself, shows that {', '.join(unexpected)} comes from the body's "
            "surface. So the scores say nothing of what electrograms would give."
        )
    if apart:
        surface, filtered = _choose_targets(apart, targets, [], reports := examine(apart))
    else:
        surface, filtered = _choose_targets(recording, targets, egm.names, reports)
    reports = [report for report in reports if report.name in surface.names]
    clipped = [report.name for report in reports if "clipped" in report.problems]
    if clipped:
        warn(f"The measured ECG is clipped in {', '.join(clipped)}, so the peaks there may come out too low.")
    for doubt in doubts(surface, reports):
        warn(doubt)
    copies = () if apart or targets is None else _unscored_copies(recording, egm.names, surface.names)
    return Channels(egm, surface, filtered, _limb_map(surface, filtered, clipped), copies)


def as_implant_stores(channels: Channels, implant: Implant, *, simultaneous: bool) -> Channels:
    """Return the channels, with the inputs at the implant's rate and through varied filters of its kind."""
    egm, surface, filtered, *_ = channels
    # The targets go along, since they show the stimuli where no marker does.
    names = list(dict.fromkeys([*egm.names, *(surface.names if simultaneous else ())]))
    signals = [(egm if name in egm.names else surface)[name] for name in names]
    both = replace(egm, signals=np.array(signals), names=names, units=())
    source = Emulated(both, implant, egm.names, varied=True)
    stored = source.take(0, source.samples).select(egm.names)
    if simultaneous:  # The device's last sample comes earlier, so the targets must end on its grid.
        count, near = grid_span(stored)[1], int((stored.samples - 1) * surface.rate / stored.rate)
        ends = (surface.take(0, last) for last in (near + 1, near + 2))
        surface, filtered = min(ends, key=lambda end: abs(grid_span(end)[1] - count)), filtered.take(0, count)
    return channels._replace(egm=stored, surface=surface, reference=filtered)


def shared_names(
    recordings: Mapping[str, Recording], inputs: Sequence[str] | None, targets: Sequence[str] | None
) -> tuple[list[str], list[str]]:
    """Return the inputs and targets of several recordings: those named, or else the defaults of any."""
    reports = {one: examine(one) for one in recordings.values() if inputs is None or targets is None}
    if inputs is None:
        inputs = [name for one in reports for name in default_inputs(one, reports[one])]
    if targets is None:
        targets = [name for one in reports for name in default_targets(one, _listed(inputs), reports[one])]
    return _each_once(inputs), _each_once(targets)


def pooled_channels(
    recordings: Mapping[str, Recording], inputs: Sequence[str] | None, targets: Sequence[str] | None
) -> tuple[list[str], list[str], list[str]]:
    """Return the recordings, inputs and targets of several patients, with a warning of what is left out.

    Channels that were named are all needed. Of the others, those are kept that give the most signal:
    the number of channels, times the number of recordings that have them all.
    """
    channels = {label: _usable_channels(one, inputs, targets) for label, one in recordings.items()}
    names = {key: name for own in reversed(channels.values()) for key, name in own.items()}
    needed = {
        (role, name_key(name)) for role, own in (("in", inputs), ("out", targets)) for name in own or ()
    }
    sets = Counter(frozenset(own) for own in channels.values())
    common = [own for own, _ in sets.most_common(_MOST_SETS)]
    options = [
        *common,
        *(one & other for one, other in combinations(common, 2)),
        frozenset.intersection(*sets),
    ]
    if not (options := [own for own in options if needed <= own and len({role for role, _ in own}) == 2]):
        raise InputError(
            "No recording has all the inputs and a lead to learn. Choose other --inputs or --targets."
        )
    best = max(
        options, key=lambda own: len(own) * sum(count for other, count in sets.items() if own <= other)
    )
    kept = [label for label, own in channels.items() if best <= own.keys()]
    if dropped := [name for key, name in names.items() if key not in best]:
        warn(f"Too few of the recordings have {', '.join(dropped)}, so the model goes without.")
    if lacking := [label for label in recordings if label not in kept]:
        warn(
            f"{len(lacking)} of {len(recordings)} recordings lack a channel and are left out, "
            f"such as {lacking[0]}."
        )
    chosen = [(role, names[role, key]) for role, key in channels[kept[0]] if (role, key) in best]
    ins, outs = ([name for role, name in chosen if role == wanted] for wanted in ("in", "out"))
    return kept, ins, outs


def _usable_channels(
    recording: Recording, inputs: Sequence[str] | None, targets: Sequence[str] | None
) -> dict[tuple[str, str], str]:
    """Return the names of the channels that a fit on this recording alone could use, by role and key."""
    reports = examine(recording) if inputs is None or targets is None else ()
    try:
        ins = default_inputs(recording, reports) if inputs is None else inputs
        outs = default_targets(recording, ins, reports) if targets is None else targets
    except InputError:
        return {}
    present = {*map(name_key, recording.names)}
    roles = {"in": ins, "out": outs}
    return {
        (role, name_key(name)): name for role in roles for name in roles[role] if name_key(name) in present
    }


def _each_once(names: Sequence[str]) -> list[str]:
    """Return the first spelling of each channel."""
    spellings: dict[str, str] = {}
    for name in _listed(names):
        spellings.setdefault(name_key(name), name)
    return list(spellings.values())


@reused
def choose_inputs(
    recording: Recording, names: Sequence[str] | None, reports: Sequence[ChannelReport] = ()
) -> list[str]:
    """Return the named channels in the recording's own spelling, or else the usable intracardiac ones."""
    egm = _select(recording, default_inputs(recording, reports) if names is None else names, "input")
    faults = _faults(egm, reports or examine(egm))
    faults = {name: fault for name, fault in faults.items() if fault != "mostly mains hum"}
    return _without_the_patchy(egm.select(_without(faults, egm.names, "input")), "input")


def _choose_targets(
    recording: Recording, names: Sequence[str] | None, inputs: Sequence[str], reports: Sequence[ChannelReport]
) -> tuple[Recording, Recording]:
    """Return the usable ones of the named leads, or of the surface leads: as recorded, and filtered."""
    by_default = names is None
    if names is None:
        usable, taken = default_targets(recording, inputs, reports), {name_key(name) for name in inputs}
        for name, fault in _faults(recording, reports).items():
            if is_surface(name) and name not in usable and name_key(name) not in taken:
                warn(f"The target {name} is {fault}, so it is left out.")
        names = usable
    ecg = _select(recording, names, "target")
    ecg = ecg.select(_without(_faults(ecg, reports), ecg.names, "target"))
    if inputs and by_default:
        copies = copied_inputs(recording, list(inputs), list(ecg.names))
        faults = {name: f"a copy of the input {original}" for name, original in copies.items()}
        ecg = ecg.select(_without(faults, ecg.names, "target"))
    ecg = _unplugged_as_gaps(ecg)
    ecg = ecg.select(_without_the_patchy(ecg, "target"))
    return ecg, reference(ecg)


def _unscored_copies(recording: Recording, inputs: Sequence[str], targets: Sequence[str]) -> tuple[str, ...]:
    """Warn of each target that copies an input, and return those unless no other lead could be scored."""
    copies = copied_inputs(recording, list(inputs), list(targets))
    others = not all(follows_from([*inputs, *copies], lead) for lead in targets)
    for name, original in copies.items():
        outcome = "it is fitted, but not scored" if others else "its score says nothing of the model"
        warn(f"The target {name} is a copy of the input {original}, so {outcome}.")
    return tuple(copies) if others else ()


def _limb_map(ecg: Recording, filtered: Recording, clipped: Sequence[str]) -> np.ndarray:
    """Return the matrix that makes synthesized limb leads obey their identities, if the measured ones do.

    Clipped limb leads are derived from the others.
    """
    matrix = np.eye(len(ecg.names))
    rows = [row for row, name in enumerate(ecg.names) if name in LIMB_LEADS]
    if len(rows) < 3:
        return matrix
    limbs, filtered = (signal.select([ecg.names[row] for row in rows]) for signal in (ecg, filtered))
    sound = np.array([name not in clipped for name in limbs.names])
    if not sound.all():  # The filter would spread what clipping took away over the intact samples.
        railed = np.any([clipped_samples(signal) for signal in limbs.signals], axis=0)
        filtered = reference(replace(limbs, signals=np.where(railed, np.nan, limbs.signals)))
    if sound.sum() < 2:
        sound[:] = True
    if limb_mismatch(filtered.signals, limbs.names) < _LIMB_TOLERANCE:
        plane = np.array([LIMB_LEADS[name] for name in limbs.names])
        matrix[np.ix_(rows, rows)] = plane @ np.linalg.pinv(plane * sound[:, None])
    return matrix


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(map(str, names))


def _select(recording: Recording, names: Sequence[str], role: str) -> Recording:
    if not (names := _listed(names)):
        raise InputError(f"No {role} is named. Choose among: {', '.join(recording.names)}.")
    chosen = recording.select(list(dict.fromkeys(recording.select([name]).names[0] for name in names)))
    for name, unit in zip(chosen.names, chosen.units, strict=True):
        if unit != "mV":
            raise InputError(f"{name} is in {unit}, so it is no electrogram or lead. Choose another {role}.")
    return chosen


def _faults(recording: Recording, reports: Sequence[ChannelReport]) -> dict[str, str]:
    faults = {}
    for report in (report for report in reports if report.name in recording.names):
        if np.isnan(recording[report.name]).mean() > 0.9:
            faults[report.name] = "almost all gap"
        elif dead := [DEAD[problem] for problem in report.problems if problem in DEAD]:
            faults[report.name] = dead[0]
    return faults


def _without(faults: dict[str, str], names: Sequence[str], role: str) -> list[str]:
    kept = [name for name in names if name not in faults]
    if not kept:
        found = "; ".join(f"{name} is {fault}" for name, fault in faults.items())
        raise InputError(f"No {role} is usable: {found}. `ecg2ecg inspect` shows which channels are.")
    for name, fault in faults.items():
        warn(f"The {role} {name} is {fault}, so it is left out.")
    return kept


def _unplugged_as_gaps(ecg: Recording) -> Recording:
    """Return the ECG with a gap wherever a lead holds one value for longer than any beat lasts."""
    signals = ecg.signals.copy()
    for signal in signals:
        held = runs(np.diff(signal) == 0)
        for first, last in held[held[:, 1] - held[:, 0] > _UNPLUGGED_S * ecg.rate]:
            signal[first : last + 1] = np.nan
    return replace(ecg, signals=signals)


def _without_the_patchy(recording: Recording, role: str) -> list[str]:
    """Return the channels that are not mostly gap. Training skips a gap in any channel, for all of them."""
    known = np.isfinite(recording.signals).mean(axis=1)
    lost = dict(zip(recording.names, 1 - known / max(known.max(), 1e-9), strict=True))
    for name, share in lost.items():
        if 0.1 < share <= 0.5:
            warn(f"The {role} {name} is missing for {share:.0%} of the span, which training then skips.")
    faults = {name: f"missing for {share:.0%} of the span" for name, share in lost.items() if share > 0.5}
    return _without(faults, recording.names, role)
