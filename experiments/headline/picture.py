"""Draw docs/picture.png: measured against synthesized ECG on a real recording, with the inputs beneath.

The default model learns the first 60 % of iafdb's iaf8_tva. The picture shows the first ten seconds of
the rest, after a gap.
"""

import io
from pathlib import Path

from PIL import Image

import ecg2ecg
from ecg2ecg.atomic import staged_file
from ecg2ecg.report.paper import MM_PER_INCH, Strip, paper_figure, write
from experiments.records import header
from experiments.studies import rewrite

PICTURE = Path(__file__).parents[2] / "docs" / "picture.png"
STOP_S, START_S = 33, 35.3  # the held-out span starts between two beats
CAPTION_MM = 10
PIXELS_PER_MM = 7
CREDIT = (
    "Data: Intracardiac Atrial Fibrillation Database, record iaf8_tva (PhysioNet, doi:10.13026/C23S33, "
    "ODC-By 1.0; Goldberger et al. 2000). Amplitudes are uncalibrated. For research, not for diagnosis."
)


def main() -> None:
    recording = ecg2ecg.read(header("iafdb", "iaf8_tva"))
    model = ecg2ecg.fit(recording.crop(stop=STOP_S))
    scores = ecg2ecg.evaluate(model, recording.crop(start=START_S))
    caption = (
        f"Synthesized from {len(model.inputs)} atrial bipoles by a model that learned the first {STOP_S} s. "
        f"Held-out correlation, {scores.start:.0f} to {scores.stop:.0f} s: {scores.correlation:.2f}."
    )

    figure = paper_figure([Strip.of(scores.exhibits["strip"])])
    (axes,) = figure.axes
    bottom = axes.get_ylim()[0]
    axes.set_ylim(bottom + CAPTION_MM, 0)
    figure.set_figheight((bottom + CAPTION_MM) / MM_PER_INCH)
    write(axes, 1, bottom + 2.5, caption, size=9)
    write(axes, 1, bottom + 7, CREDIT, color="0.35")

    full_colour = io.BytesIO()
    figure.savefig(full_colour, dpi=PIXELS_PER_MM * MM_PER_INCH)
    with staged_file(PICTURE) as staged:
        Image.open(full_colour).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
            staged, optimize=True
        )
    rewrite(__file__, [caption])


if __name__ == "__main__":
    main()
