"""`ecg2ecg synthesize`"""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from ecg2ecg.cli.display import progress_bar
from ecg2ecg.cli.options import (
    Inputs,
    Invert,
    ModelPath,
    Names,
    Rate,
    RecordingPath,
    Start,
    Stop,
    Trust,
    Unit,
    channel_names,
    spare_recording,
)
from ecg2ecg.errors import InputError, warn

_PICTURES = (".pdf", ".png")


def synthesize(
    model_path: ModelPath,
    path: RecordingPath,
    out: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="The ECG: .csv, .hea, .edf or .dcm; its strips: .pdf or .png; or a page: .html.",
        ),
    ],
    start: Start = None,
    stop: Stop = None,
    interval: Annotated[
        bool, Option("--interval", help="Add the 90 % band: I_low, I_high and so on.")
    ] = False,
    inputs: Inputs = None,
    invert: Invert = None,
    rate: Rate = None,
    unit: Unit = None,
    names: Names = None,
    trust: Trust = None,
) -> None:
    """Synthesize the ECG from a recording's electrograms, and flag the beats not to trust."""
    from ecg2ecg.atomic import check_side_file, staged_file
    from ecg2ecg.busy_machine import sharing_cores
    from ecg2ecg.correction.sight import describe_sight
    from ecg2ecg.dsp.channels import excerpt, warn_of_faults
    from ecg2ecg.io import open_recording, open_writer
    from ecg2ecg.model.model import connect, load
    from ecg2ecg.model.stream import synthesize_blocks
    from ecg2ecg.recording import sample_span
    from ecg2ecg.trust.beat import BEAT_COLUMNS, Tally

    page = out.suffix.lower() == ".html"
    if page and interval:
        raise InputError("The page shows no band. Leave out --interval, or write the strips as .pdf.")
    beats_path = out.parent / f"{out.stem}.beats.csv"
    spare_recording(path, out, beats_path)
    check_side_file(beats_path, r"^time\Wnovelty\Wflagged")
    model = load(model_path, trust=trust or ())
    source = open_recording(path, rate=rate, unit=unit, names=channel_names(names, None))
    first, last = sample_span(source, start, stop)
    source = connect(model, source, channel_names(inputs, source), channel_names(invert, source))
    warn_of_faults(excerpt(source, first, last).select(model.inputs), model.inputs, "the ECG")
    drawn = out.suffix.lower() in _PICTURES
    tally = Tally(*(source.start + edge / source.rate for edge in (first, last)))
    with sharing_cores(), ExitStack() as stack:
        table = stack.enter_context(stack.enter_context(staged_file(beats_path)).open("w"))
        if drawn:
            from ecg2ecg.report.strips import open_strips

            draw = stack.enter_context(
                open_strips(out, verdict=model.verdict, evidence=model.assessment.evidence, sees=model.sees)
            )
        elif not page:
            append = stack.enter_context(open_writer(out))
        progress = stack.enter_context(progress_bar("Synthesizing"))
        print(*BEAT_COLUMNS, sep=",", file=table)
        done = first
        for ecg in synthesize_blocks(model.stream(source.rate, interval=interval), source, first, last):
            if drawn:
                draw(ecg, source.take(done, done + ecg.samples).select(model.inputs))
            elif not page:
                append(ecg)
            table.writelines(",".join(beat.cells()) + "\n" for beat in ecg.beats)
            tally.add(ecg.beats)
            done += ecg.samples
            progress((done - first) / (last - first))
        if page:
            from ecg2ecg.follow_up.reviewing import write_recording_page

            write_recording_page(out, model, path.name, source, first, last)
    reasons = tally.reasons
    explained = model.explain_flags(source, tally, unit)
    only_ends = bool(reasons) and reasons.keys() <= {"", "edge"}
    if tally.believed < 0.5 and not (explained or only_ends):
        warn(
            f"{'Most beats are flagged' if reasons else 'No beat was drawn'}. The heart may have changed, or "
            "else the patient, the electrodes, the unit or the rate are not those of the fit. For a device's "
            "file, see fit --implant."
        )
    flags = ", ".join(f"{count} {reason}" for reason, count in reasons.items() if reason) or "none"
    print(
        f"Wrote {out}: {', '.join(model.targets)}; {(last - first) / source.rate:g} s at {source.rate:g} Hz"
    )
    beats = reasons.total() - reasons["undrawn"] - reasons["silent"]
    print(f"Wrote {beats_path}: {beats} beats; flagged: {flags}")
    if changes := tally.describe_changes():
        print(changes)
    if model.correlation is None:
        print(f"{tally.believed:.0%} of this recording has no flag, but only its rhythm can be believed.")
    elif model.verdict == "poor":
        print(
            f"{tally.believed:.0%} of this recording has no flag, but the model is poor: do not rely on it."
        )
    else:
        print(*describe_sight(model.sees), sep="\n")
        print(f"{tally.believed:.0%} of this recording can be believed: the share without a flag.")
