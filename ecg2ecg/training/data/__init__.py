"""One patient's signal: read, examined and filtered once, for any number of models."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg2ecg.dsp.beats import FASTEST_RATE, is_too_fast
from ecg2ecg.dsp.implant import Emulated, stored_names
from ecg2ecg.dsp.lag import warn_if_out_of_step
from ecg2ecg.errors import InputError, check_type, warn
from ecg2ecg.evaluation.comparison import scored_leads, surface_beats
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.evaluation.splits import MIN_TRAINING_S
from ecg2ecg.grid import grid_span, mask_on_grid
from ecg2ecg.io.implant import Description, read_implant
from ecg2ecg.leads import LEADS, follows_from
from ecg2ecg.methods.method import Examples
from ecg2ecg.model.fingerprint import LearnedSpan, SeenSignals
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.nn.frontends import FrontEnd
from ecg2ecg.passband import MONITOR, Passband
from ecg2ecg.recording import Recording, Source, sample_span
from ecg2ecg.torch_state import single_precision
from ecg2ecg.training.channels import as_implant_stores, choose_channels, pooled_channels, shared_names
from ecg2ecg.training.data.joining import fair_share_s, join, shortened
from ecg2ecg.trust.verdict import MIN_BEATS

_EXAMINED_S = 30  # of each recording of a pool, to choose the channels
_GAP_MARGIN_S = 0.25
_VALIDATION = "the validation recording"

Recordings = Source | Sequence[Source] | Mapping[str, Source]


class Span(NamedTuple):
    """The samples of a recording from `first` up to `last`."""

    source: Source
    first: int
    last: int


class TrainingSignal:
    """The inputs and targets of one recording, or of several. `PatientData` describes its arguments."""

    @single_precision()
    def __init__(
        self,
        recording: Recordings,
        inputs: Sequence[str] | None = None,
        targets: Sequence[str] | None = None,
        *,
        ecg: Recording | Literal["generic"] | None = None,
        start: float | None = None,
        stop: float | None = None,
        implant: Description | None = None,
        patients: Sequence[str] | None = None,
        validation: Source | None = None,
    ) -> None:
        super().__init__()
        sources, apart = labelled(recording), _ecg_recorded_apart(ecg)
        if validation is not None and (patients or apart):
            raise InputError("With patients or ecg, no validation recording is read. Leave out either.")
        patient_of = _patient_of_each(sources, patients)
        spans = _without_copies(_spans(sources, start, stop))
        if len({patient_of[label] for label in spans}) > 1:
            openings = {label: _opening(*span) for label, span in spans.items()}
            kept, inputs, targets = pooled_channels(openings, inputs, targets)
            spans = {label: spans[label] for label in kept}
        self.labels, self.patients = [*spans], [patient_of[label] for label in spans]
        self.pooled, self.simultaneous = len({*self.patients}) > 1, apart is None
        judging = {} if validation is None else _spans(labelled({_VALIDATION: validation}), None, None)
        parts = _excerpts(spans, pooled=self.pooled) | (_excerpts(judging) if judging else {})

        whole, *others = parts.values()
        self.implant = None if implant is None else read_implant(implant)
        if self.implant and self.implant.channels:
            described = stored_names(whole, self.implant)
            inputs = described if inputs is None else inputs
        self.starts = [whole.start]  # of each recording, on the joined time axis
        if others:
            inputs, shared = shared_names(parts, inputs, [] if apart else targets)
            whole, self.starts = join(parts, inputs, shared)
            targets = targets if apart else shared
        self.validation_start = None if validation is None else self.starts[-1]
        channels = choose_channels(whole, inputs, targets, apart)
        self.inputs, self.targets = tuple(channels.egm.names), tuple(channels.surface.names)
        for label, (source, first, last) in (spans | judging).items() if self.simultaneous else ():
            warn_if_out_of_step(source, self.inputs, self.targets, first, last, label if others else "")
        if validation is not None:
            _check_unseen(validation, spans.values(), self.inputs)
        if self.implant:
            channels = as_implant_stores(channels, self.implant, simultaneous=self.simultaneous)
            stored = {label: Emulated(sources[label], self.implant, self.inputs) for label in spans}
            spans = _spans(stored, start, stop)
        self.egm, self.surface, self.reference, self.limb_map, self.copies = channels
        self.spans = list(spans.values())
        self.learned = [LearnedSpan.of(*span, self.inputs) for span in self.spans]
        self.too_fast = False
        self.beat_times = self._find_beats() if self.simultaneous else np.empty(0)
        self._prepared: dict[tuple, tuple[FrontEnd, Tensor, Examples]] = {}

    @cached_property
    def digest(self) -> str:
        """A hash of the signals of the inputs and the targets."""
        signals = (np.nan_to_num(one.signals).tobytes() for one in (self.egm, self.surface))
        return hashlib.sha256(b"".join(signals)).hexdigest()

    @property
    def scored_rows(self) -> list[int]:
        """The rows of the targets that neither follow from the inputs nor copy one."""
        known = self.inputs + self.copies
        return [row for row, lead in enumerate(self.targets) if not follows_from(known, lead)]

    def reference_in(self, band: Passband) -> Recording:
        """Return the measured targets, filtered as a model of that band learns them."""
        return self.reference if band == MONITOR else reference(self.surface, band)

    @torch.no_grad()
    def examples(self, pipeline: Pipeline) -> Examples:
        """Fit the pipeline's front end to the inputs, and run it. Each kind of front end runs only once."""
        kind = pipeline.blueprint.frontend, pipeline.blueprint.bandwidth_hz, pipeline.blueprint.band
        if kind not in self._prepared:
            pipeline.fit_frontend(self.egm.crop(stop=self.validation_start))
            self._prepared[kind] = pipeline.frontend, pipeline.level, self._examples(pipeline)
        pipeline.frontend, pipeline.level, examples = self._prepared[kind]
        pipeline.limb_map.copy_(torch.from_numpy(self.limb_map))
        return examples

    def _examples(self, pipeline: Pipeline) -> Examples:
        egm, rate = self.egm, pipeline.band.rate
        first, count = grid_span(egm, rate)
        usable = ~mask_on_grid(np.isnan(egm.signals).any(axis=0), egm, _GAP_MARGIN_S, rate)
        ecg = np.empty((len(self.targets), 0))
        if self.simultaneous:
            ecg = self.reference_in(pipeline.band).signals
            usable &= np.isfinite(ecg).all(axis=0)
        if usable.sum() < rate:
            raise InputError(
                "Gaps leave under a second in which all the inputs and targets exist. "
                "Leave out the channels with gaps, or choose another span."
            )
        beats = np.rint(self.beat_times * rate) - first
        return Examples(
            pipeline.read(egm),
            torch.from_numpy(np.nan_to_num(ecg)).float(),
            torch.from_numpy(usable),
            torch.from_numpy(beats[(beats >= 0) & (beats < count)]).long(),
            torch.from_numpy(np.searchsorted(self.starts[1:], (first + np.arange(count)) / rate, "right")),
            self.surface,
            first / rate,
            self.simultaneous,
            rate,
        )

    def _find_beats(self) -> np.ndarray:
        egm, measured = self.egm, self.reference
        scored_leads(self.inputs, self.targets)
        beats = surface_beats(measured, egm)
        self.too_fast = is_too_fast(measured.signals, measured.rate, beats)
        if self.too_fast:
            warn(
                f"The heart rate is beyond the supported {FASTEST_RATE} a minute, so beats may be missed "
                "and misjudged. Check the sampling rate, or fit on a slower span."
            )
        missing = mask_on_grid(np.isnan(egm.signals).any(axis=0), egm)
        missing = missing | np.isnan(measured.signals).any(axis=0)
        times = measured.time[beats[~missing[beats]]]
        if len(times) < MIN_BEATS:
            warn(
                f"The span is short: {len(times)} usable beats in {egm.duration:.1f} s. "
                "The model and its score will be rough; 20 beats or more are better."
            )
        return times


def labelled(recording: Recordings) -> dict[str, Source]:
    """Return the recordings by the names that messages give them."""
    if isinstance(recording, Mapping):
        sources = dict(recording)
    else:
        listed: Any = recording if isinstance(recording, list | tuple) else [recording]
        sources = {f"recording {number}": source for number, source in enumerate(listed, 1)}
    if not sources:
        raise InputError("The list of recordings is empty. Give at least one.")
    for source in sources.values():
        if not hasattr(source, "rate"):
            check_type(source, Recording, "ecg2ecg.read(path)")
    return sources


def _patient_of_each(sources: Mapping[str, Source], patients: Sequence[str] | None) -> dict[str, str]:
    if patients is not None and (isinstance(patients, str) or len(patients) != len(sources)):
        raise InputError(f"patients must be a list of {len(sources)}, one for each recording. Correct it.")
    return dict(zip(sources, [""] * len(sources) if patients is None else patients, strict=True))


def _spans(sources: Mapping[str, Source], start: float | None, stop: float | None) -> dict[str, Span]:
    spans = {}
    for label, source in sources.items():
        with _naming(label, len(sources)):
            spans[label] = Span(source, *sample_span(source, start, stop))
    return spans


def _without_copies(spans: dict[str, Span]) -> dict[str, Span]:
    seen, kept = SeenSignals(), dict(spans)
    for label, span in spans.items() if len(spans) > 1 else ():
        if (original := seen.original(label, *span)) != label:
            warn(f"{label} is left out, as it has the signal of {original}: neither could be held back.")
            del kept[label]
    return kept


def _opening(source: Source, first: int, last: int) -> Recording:
    return source.take(first, min(last, first + round(_EXAMINED_S * source.rate)))


def _excerpts(spans: dict[str, Span], *, pooled: bool = False) -> dict[str, Recording]:
    """Read of each span as much as its share of the fit's time allows."""
    durations_s = [(last - first) / source.rate for source, first, last in spans.values()]
    most_s, parts = fair_share_s(durations_s, pooled=pooled), {}
    if pooled and most_s < max(durations_s):
        minutes = sum(durations_s) / 60
        warn(f"The recordings last {minutes:.0f} minutes, so at most {most_s:.0f} s of each are fitted.")
    for label, span in spans.items():
        with _naming(label, len(spans)):
            parts[label] = shortened(*span, most_s)
            if parts[label].duration < MIN_TRAINING_S:
                raise InputError(
                    f"{parts[label].duration:.2g} s is too short to fit on. "
                    f"Choose a span of at least {MIN_TRAINING_S:g} s, and better 20 beats."
                )
    return parts


def _check_unseen(validation: Source, spans: Iterable[Span], inputs: Sequence[str]) -> None:
    learned = (LearnedSpan.of(*span, inputs) for span in spans)
    stop = validation.start + validation.samples / validation.rate
    if any(span.overlaps(validation.start, stop) and span.is_in(validation, inputs) for span in learned):
        raise InputError("The validation recording holds signal that is to be learned. Crop the two apart.")


def _ecg_recorded_apart(ecg: Recording | str | None) -> Recording | None:
    if isinstance(ecg, Recording | None):
        return ecg
    if not (isinstance(ecg, str) and ecg == "generic"):
        raise InputError(f'ecg must be a Recording or "generic", not {ecg!r}. Use ecg2ecg.read(path).')
    from ecg2ecg.simulation import simulate

    return simulate("sinus", duration=12).select(LEADS)


@contextmanager
def _naming(label: str, recordings: int) -> Iterator[None]:
    """Have an error name the recording that it is about, unless there is only one."""
    try:
        yield
    except InputError as error:
        among_several = recordings > 1 or label == _VALIDATION
        raise InputError(f"{label}: {error}" if among_several else str(error)) from None
