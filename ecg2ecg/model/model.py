"""The fitted model, as its user sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike, fspath, sep
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecg2ecg.busy_machine import sharing_cores
from ecg2ecg.dsp.implant import Emulated, Implant, Unblanked
from ecg2ecg.errors import InputError, as_path, check_type, warn
from ecg2ecg.io import read_implant
from ecg2ecg.leads import name_key
from ecg2ecg.methods.wiener import Wiener
from ecg2ecg.model.advice import advise
from ecg2ecg.model.file import FILE_NAME, Assessment, read_model, write_model
from ecg2ecg.model.network import FittedNetwork, extra_signals
from ecg2ecg.model.pipeline import Blueprint
from ecg2ecg.model.stream import Stream, check_voltages, synthesize_blocks
from ecg2ecg.model.synthesis import Synthesis, Synthesizer
from ecg2ecg.model.usual_beat import UsualBeat
from ecg2ecg.recording import Annotation, Recording, Source
from ecg2ecg.trust.beat import Beat, Tally
from ecg2ecg.trust.verdict import likely_range
from ecg2ecg.trust.wiring import Rewired, Wiring

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """One patient's map from electrograms to the ECG. Get one from `ecg2ecg.fit` or `ecg2ecg.load`.

    `synthesizer` holds the weights and `assessment` what the fit measured. They, and all else that
    docs/python.md does not list, are for the package's own use, and may change with any release.
    """

    synthesizer: Synthesizer
    assessment: Assessment

    def __repr__(self) -> str:
        return f"Model({self.name}: {', '.join(self.inputs)} → {', '.join(self.targets)}; {self.verdict})"

    @property
    def blueprint(self) -> Blueprint:
        return self.synthesizer.pipeline.blueprint

    @property
    def family(self) -> str:
        """`linear`, `nonlinear` or `beatwise`."""
        return self.synthesizer.pipeline.method.family

    @property
    def usual_beat(self) -> UsualBeat:
        return self.synthesizer.usual_beat

    @cached_property
    def implant(self) -> Implant | None:
        """The device that it was fitted for."""
        return read_implant(self.assessment.implant) if self.assessment.implant else None

    @property
    def name(self) -> str:
        return self.blueprint.options.name

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.blueprint.inputs

    @property
    def targets(self) -> tuple[str, ...]:
        return self.blueprint.targets

    @property
    def correlation(self) -> float | None:
        """The mean correlation to expect on unseen signal. None if there was nothing to check against."""
        return self.assessment.correlation

    @property
    def correlation_range(self) -> tuple[float, float] | None:
        """Where that correlation falls about nine times in ten, while the electrodes stay put.

        Of a model of several patients, it is where that of a new patient does.
        """
        scores = [score for score in self.correlations if score is not None]
        if self.assessment.patients > 1 and len(scores) > 1:
            low, high = np.quantile(scores, [0.05, 0.95], method="weibull").tolist()
            return low, high
        return None if self.correlation is None else likely_range(self.correlation, self.assessment.beats)

    @property
    def correlations(self) -> list[float | None]:
        """For each recording that was fitted, the correlation on the signal that was held back of it."""
        return [span.correlation for span in self.assessment.spans]

    @property
    def sees(self) -> dict[str, float] | None:
        """For `P`, `QRS` and `ST-T`, the share of a change in the true ECG that the output would follow.

        None if the model had no simultaneous ECG, or if its file is of format 1 or 2.
        """
        return self.assessment.sees

    @property
    def hyperparameters(self) -> "pd.DataFrame | None":
        """The `alpha`, `beta` and `gamma` of Bayesian regularization, a row for each network, or None."""
        import pandas as pd  # Applying a model does not wait for it.

        return pd.DataFrame(stored) if (stored := self.assessment.hyperparameters) else None

    @property
    def taps(self) -> np.ndarray:
        """A Wiener model's `(targets, features, taps)` at its band's rate, in `scipy.signal.lfilter`'s order.

        The first tap weighs the sample that lies `lookahead_ms` ahead, and each next one an earlier
        sample. Under the lowpass front end, the features are the inputs, in mV.
        """
        pipeline = self.synthesizer.pipeline
        if not isinstance(pipeline.method, Wiener):
            raise InputError(
                f"model={self.name} is no single linear filter. Fit a Wiener model for its taps."
            )
        to_leads = pipeline.gain * pipeline.limb_map
        return np.einsum("tl,lfk->tfk", to_leads.numpy(), pipeline.method.taps().flip(-1).numpy())

    @cached_property
    def network(self) -> FittedNetwork:
        """The fitted networks as one `nn.Module`: `model.network(model.network.features(recording))`."""
        if self.family == "beatwise":
            raise InputError(f"model={self.name} works beat by beat, and is no network. Fit another model.")
        return FittedNetwork(self.synthesizer.pipeline)

    @property
    def verdict(self) -> str:
        """`good`, `fair` or `poor`."""
        return self.assessment.verdict

    @property
    def advice(self) -> str:
        return self.assessment.advice

    @sharing_cores()
    def synthesize(
        self,
        recording: Recording,
        *,
        interval: bool = False,
        inputs: Sequence[str] | None = None,
        invert: Sequence[str] | None = None,
    ) -> Synthesis:
        """Return the ECG at the recording's rate and length.

        Args:
            interval: Add the 90 % band: `I_low`, `I_high`, …
            inputs: The recording's channels, in the order of the model's inputs. By default, their namesakes.
            invert: The recording's channels whose poles are reversed.
        """
        check_type(recording, Recording, "ecg2ecg.read(path)")
        source = connect(self, recording, inputs, invert)
        stream = self.stream(recording.rate, interval=interval)
        signals, done = np.empty((len(stream.names), recording.samples)), 0
        beats: list[Beat] = []
        notes: list[Annotation] = []
        for block in synthesize_blocks(stream, source, 0, recording.samples):
            signals[:, done : done + block.samples] = block.signals
            done += block.samples
            beats.extend(block.beats)
            notes.extend(block.annotations)
        self.explain_flags(source, Tally(recording.start, recording.stop).add(beats))
        extras = extra_signals(self.synthesizer.pipeline, source)
        return replace(
            block, signals=signals, start=recording.start, annotations=notes, beats=beats, extras=extras
        )

    def stream(
        self,
        rate: float,
        *,
        interval: bool = False,
        inputs: Sequence[str] | None = None,
        invert: Sequence[str] | None = None,
    ) -> Stream:
        """Start synthesizing from blocks of electrograms at `rate`, as they arrive. See `synthesize`."""
        if interval and self.correlation is None:
            raise InputError(
                "This model has no 90 % band, as it saw no simultaneous ECG. Leave out the interval."
            )
        if self.verdict == "poor":
            warn(f"This model's verdict is poor. {self.advice}")
        if caveat := self.synthesizer.pipeline.method.caveat():
            warn(caveat)
        return Stream(self.synthesizer, rate, Wiring.of(self.inputs, inputs, invert), interval=interval)

    def explain_flags(
        self, source: Rewired, tally: Tally, unit: str | None = None, *, only_unit: bool = False
    ) -> bool:
        """Warn of a fault in the inputs that explains the flags, and return whether one was found."""
        return advise(self.synthesizer, source, tally, unit, self.implant, only_unit)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one safetensors file: into `path`, if that is a folder or ends in a slash."""
        folder = as_path(path).is_dir() or fspath(path).endswith(("/", sep))
        write_model(Path(path, FILE_NAME) if folder else Path(path), self.synthesizer, self.assessment)


def load(path: str | PathLike[str], *, trust: Sequence[str | type] = ()) -> Model:
    """Open a model file, or the folder that `ecg2ecg fit` wrote. No code from the file is run.

    A user's own network is imported only if `trust` lists it, as `"my_nets.GRU"` or as the class.
    """
    return Model(*read_model(as_path(path), trust))


def connect(
    model: Model, source: Source, inputs: Sequence[str] | None = None, invert: Sequence[str] | None = None
) -> Rewired:
    """Return the source with the model's names for its inputs. Refuse one that the model cannot read."""
    rewired = Rewired(source, Wiring.of(model.inputs, inputs, invert))
    read = {*map(name_key, rewired.wiring.channels), *map(name_key, model.targets)}
    if idle := [name for name in rewired.wiring.inverted if name_key(name) not in read]:
        warn(f"The model does not read {', '.join(idle)}, so inverting changes nothing there.")
    model.synthesizer.pipeline.check_rate(source.rate)
    if not source.samples:
        raise InputError("The recording is empty. Choose a span that holds signal.")
    check_voltages(rewired.take(0, 1).select(model.inputs))
    device = model.implant or Implant(source.rate)  # Undescribed, blanking is known by the pace markers.
    stored = dict(zip(rewired.wiring.channels, map(device.channel, model.inputs), strict=True))
    return Rewired(Unblanked(source, stored), rewired.wiring)


def as_stored(model: Model, source: Rewired) -> Rewired:
    """Return a connected lab recording as the model's implant, if it has one, would store the inputs."""
    if not model.implant:
        return source
    return Rewired(Emulated(source, model.implant, model.inputs), Wiring.of(model.inputs))


def for_scoring(model: Model, source: Rewired) -> Rewired:
    """Return a connected source as it is, unless it is a lab recording and the model is for an implant."""
    if not ((implant := model.implant) and implant.is_slower_than(source.rate)):
        return source
    warn(f"The model is for an implant at {implant.rate:g} Hz, so this is scored as that would store it.")
    return as_stored(model, source)
