"""One self-contained HTML page from a template. Templates extend `base.html`."""

import base64
import hashlib
import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from ecg2ecg import __version__
from ecg2ecg.atomic import staged_file

_TEMPLATES = Path(__file__).parent / "templates"


def write_page(path: Path, template: str, scripts: Sequence[str] = (), /, **values: Any) -> None:
    """Render `templates/<template>`, with every value escaped. It has the filters `image` and `number`.

    `scripts` are files beside the templates. They are joined into the only script that the page may run.
    """
    script = "\n".join((_TEMPLATES / name).read_text(encoding="utf-8") for name in scripts)
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    values |= {"version": __version__, "script": Markup(script), "script_hash": script_hash}
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"image": image, "number": number}
    # Piece by piece, since a review's page has megabytes.
    pieces = environment.get_template(template).generate(values)
    with staged_file(path) as staged, staged.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(pieces)


def image(figure: Figure, description: str) -> Markup:
    """Return an `<img>` that holds the figure as SVG. It has its true size wherever there is room."""
    svg = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "ecg2ecg"}),
        warnings.catch_warnings(),
    ):
        # The browser draws the text, from its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Markup('<img alt="{}" src="data:image/svg+xml;base64,{}">').format(
        description, base64.b64encode(svg.getvalue()).decode()
    )


def number(value: float | None, digits: int = 2, *, signed: bool = False) -> str:
    """Format a number with a true minus sign, or return a dash if it is unknown."""
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:{'+' if signed else ''}z.{digits}f}".replace("-", "−")
