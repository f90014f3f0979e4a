"""Draw docs/review.png: the demo's review, as Chromium opens it.

python -m experiments.review.picture
"""

import io
import tempfile
from pathlib import Path

from PIL import Image

from ecg2ecg.atomic import staged_file
from ecg2ecg.cli import main
from experiments.review.browser import tab

PICTURE = Path(__file__).parents[2] / "docs" / "review.png"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tab(width=1480, height=955, scale=1.25) as page:
        if main(["demo", "--out", folder]):
            raise SystemExit("The demo failed.")
        page.goto(Path(folder, "review", "report.html").as_uri())
        page.wait_for_selector("#paper .heading")
        screenshot = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    with staged_file(PICTURE) as staged:
        screenshot.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            staged, optimize=True
        )
    print(f"Wrote {PICTURE}: {PICTURE.stat().st_size / 1000:.0f} kB")
