"""The work of `ecg2ecg fit`, once its arguments are checked: train, score, and fill the folder."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from ecg2ecg.atomic import staged_folder
from ecg2ecg.cli.display import progress_bar
from ecg2ecg.dsp.channels import default_targets
from ecg2ecg.errors import warn
from ecg2ecg.evaluation.comparison import compare
from ecg2ecg.evaluation.results import fit_metrics, save_results
from ecg2ecg.evaluation.scores import Scores, score
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.model.model import Model, as_stored, connect
from ecg2ecg.recording import Recording, Source, sample_span
from ecg2ecg.report.patient import write_report
from ecg2ecg.settings import FitSettings
from ecg2ecg.settings.run_file import FILE_NAME, Choices, run_text
from ecg2ecg.training.assessment import AssessedFit
from ecg2ecg.training.checkpoints import unfinished
from ecg2ecg.training.fitting import fit_model

_SHORTFALL = 0.06  # of correlation


def fit_into(
    out: Path, sources: Mapping[str, Source], settings: FitSettings, choices: Choices, **arguments: Any
) -> tuple[AssessedFit, dict[str, Any]]:
    """Fill the folder, and return the fit and what metrics.json holds. `arguments` go to `fit_model`."""
    later = {}
    if isinstance(split := settings.split, Split):
        gap_s = settings.receptive_s()
        halves = {label: _halves(source, split, choices, gap_s) for label, source in sources.items()}
        sources = {label: early for label, (early, _) in halves.items()}
        later = {label: late for label, (_, late) in halves.items()}
    arguments |= {key: getattr(choices, key) for key in ("inputs", "targets", "implant", "start", "stop")}
    old_logs = [*out.glob("tensorboard/events.out.tfevents.*"), *out.glob("csv/metrics.csv")]
    with staged_folder(out) as stage:
        with progress_bar("Fitting") as progress:
            arguments |= {"folder": out, "logs": stage, "progress": progress}
            fit = fit_model(sources, settings, resumable=True, **arguments)
        model, held_out = fit.model, fit.held_back_scores()
        tested = _scores(model, [later[label] for label in fit.labels]) if later else None
        if tested and held_out and tested.correlation < held_out.correlation - _SHORTFALL:
            warn(f"The later span scores only {tested.correlation:.2f}, so the verdict does not hold for it.")
        metrics = fit_metrics(model, held_out, tested) | {"device": fit.device}
        model.save(stage)
        save_results(stage, metrics, tested or held_out)
        chosen = replace(choices, inputs=list(model.inputs), targets=list(model.targets))
        (stage / FILE_NAME).write_text(run_text(settings.to_stored(), chosen), encoding="utf-8")
        write_report(stage)
        stale = [log for log in old_logs if not (stage / log.relative_to(out)).exists()]
    for path in [*stale, *unfinished(out)]:
        path.unlink(missing_ok=True)
    return fit, metrics


def _halves(source: Source, split: Split, choices: Choices, gap_s: float) -> tuple[Recording, Recording]:
    """Return the span to fit and the span to score. Beats are counted on the targets."""
    recording = source.take(*sample_span(source, choices.start, choices.stop))
    leads = choices.targets or default_targets(recording, choices.inputs or [])
    return split.apply(recording, list(leads), gap_s)


def _scores(model: Model, recordings: list[Recording]) -> Scores:
    stored = [as_stored(model, connect(model, one)) for one in recordings]
    return score(chain(*(compare(model, one, 0, one.samples) for one in stored)))
