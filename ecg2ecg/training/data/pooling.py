"""A model of several patients: which channels it learns, and what to expect of it on a new patient."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from statistics import fmean

from ecg2ecg.dsp.channels import default_inputs, default_targets, examine
from ecg2ecg.errors import InputError, warn
from ecg2ecg.leads import name_key
from ecg2ecg.model.file import Assessment
from ecg2ecg.recording import Recording
from ecg2ecg.trust.verdict import judge

_MOST_SETS = 30  # of channels, whose overlaps are tried


def pooled_channels(
    recordings: Mapping[str, Recording], inputs: Sequence[str] | None, targets: Sequence[str] | None
) -> tuple[list[str], list[str], list[str]]:
    """Return the recordings, the inputs and the targets to learn from, with a warning of what is left out.

    Channels that were named are all needed. Of the others, those are kept that give the most signal:
    the number of channels, times the number of recordings that have them all.
    """
    channels = {label: _channels(one, inputs, targets) for label, one in recordings.items()}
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
    ins, outs = (
        [names[key] for key in channels[kept[0]] if key in best and key[0] == role] for role in ("in", "out")
    )
    return kept, ins, outs


def across_patients(assessment: Assessment, patients: Sequence[str], held_back_beats: int) -> Assessment:
    """Return the assessment with the mean of the held-back patients' own correlations, and its verdict.

    One correlation over all their signal would count the patients with tall waves most.
    """
    scores = defaultdict(list)
    for patient, span in zip(patients, assessment.spans, strict=True):
        if span.correlation is not None:
            scores[patient].append(span.correlation)
    correlation = fmean(map(fmean, scores.values())) if scores else None
    verdict, advice = judge(correlation, assessment.beats, held_back_beats)
    return replace(
        assessment, correlation=correlation, verdict=verdict, advice=advice, patients=len({*patients})
    )


def _channels(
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
