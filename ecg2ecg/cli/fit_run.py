"""The work of `ecg2ecg fit`, once its arguments are checked: train, score, and fill the folder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from ecg2ecg.atomic import staged_folder
from ecg2ecg.cli.display import progress_bar
from ecg2ecg.dsp.channels import default_targets
from ecg2ecg.errors import warn
from ecg2ecg.evaluation.comparison import compare
from ecg2ecg.evaluation.results import fit_metrics, save_results
from ecg2ecg.evaluation.scores import score
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.leads import name_key
from ecg2ecg.model.model import Model, as_stored, connect
from ecg2ecg.recording import Recording, Source, sample_span
from ecg2ecg.report.patient import write_report
from ecg2ecg.settings import FitSettings
from ecg2ecg.settings.run_file import FILE_NAME, Choices, run_text
from ecg2ecg.training.checkpoints import unfinished
from ecg2ecg.training.fitting import fit_model

_SHORTFALL = 0.06  # of correlation


@dataclass(frozen=True)
class Run:
    settings: FitSettings
    choices: Choices
    ecg: Any  # a Recording, "generic" or None
    init: Model | None

    def write(
        self, sources: Mapping[str, Source], patients: list[str] | None, out: Path
    ) -> tuple[dict[str, Any], Model]:
        """Return what metrics.json holds, and the model."""
        choices, later = self.choices, []
        if isinstance(split := self.settings.split, Split):
            halves = {label: self._halves(source, split) for label, source in sources.items()}
            sources = {label: early for label, (early, _) in halves.items()}
            later = [late for _, late in halves.values()]
        old_logs = [*out.glob("tensorboard/events.out.tfevents.*"), *out.glob("csv/metrics.csv")]
        with staged_folder(out) as stage:
            with progress_bar("Fitting") as progress:
                fit = fit_model(
                    sources,
                    self.settings,
                    inputs=choices.inputs,
                    targets=choices.targets,
                    init=self.init,
                    folder=out,
                    logs=stage,
                    progress=progress,
                    resumable=True,
                    patients=patients,
                    ecg=self.ecg,
                    implant=choices.implant,
                    start=choices.start,
                    stop=choices.stop,
                )
            model, held_out = fit.model, fit.held_back_scores()
            if patients:  # Their fit leaves out a recording that lacks one of its channels.
                needed = {*map(name_key, [*model.inputs, *model.targets])}
                later = [late for late in later if needed <= {*map(name_key, late.names)}]
            stored = [as_stored(model, connect(model, late)) for late in later]
            tested = (
                score(chain(*(compare(model, late, 0, late.samples) for late in stored))) if later else None
            )
            if tested and held_out and tested.correlation < held_out.correlation - _SHORTFALL:
                warn(
                    f"The later span scores only {tested.correlation:.2f}, "
                    "so the verdict does not hold for it."
                )
            metrics = fit_metrics(model, held_out, tested) | {"device": fit.device}
            model.save(stage)
            save_results(stage, metrics, tested or held_out)
            chosen = replace(choices, inputs=list(model.inputs), targets=list(model.targets))
            (stage / FILE_NAME).write_text(run_text(self.settings.to_stored(), chosen), encoding="utf-8")
            write_report(stage)
            stale = [log for log in old_logs if not (stage / log.relative_to(out)).exists()]
        for path in [*stale, *unfinished(out)]:
            path.unlink(missing_ok=True)
        return metrics, model

    def _halves(self, source: Source, split: Split) -> tuple[Recording, Recording]:
        """Return the span to fit and the span to score. Beats are counted on the targets."""
        choices = self.choices
        recording = source.take(*sample_span(source, choices.start, choices.stop))
        leads = choices.targets or default_targets(recording, choices.inputs or [])
        return split.apply(recording, list(leads), self.settings.receptive_s())
