"""The page's tables as CSV, LaTeX and Markdown files, and its figures as PDF files."""

import io
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ecg2ecg.atomic import FileInUse, staged_folder
from ecg2ecg.errors import warn
from ecg2ecg.report.sweep.tables import Table
from ecg2ecg.study.results import csv_text

_WRITTEN = ".report-files"  # lists what the last report wrote, so that the next touches nothing else
_OWN_NAME = r"(tables/|figures/)?[a-z_]+\d*\.(csv|tex|md|pdf|txt)"
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"${character}$" for character in "<>|"}
    | {character: f"{{{character}}}" for character in "[*"}  # Either would extend the \\ before it.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"−": "$-$", "–": "--", "µ": r"$\mu$", "γ": r"$\gamma$", "°": r"$^\circ$"}
)


def as_files(parts: Mapping[str, Table | Figure | str | None], suffix: str = "") -> dict[str, bytes]:
    """Return by their paths three files for each table that has rows, and one for each figure or text."""
    files: dict[str, bytes] = {}
    for name, part in parts.items():
        if isinstance(part, Table) and part:
            texts = {"csv": csv_text(part.values), "tex": _latex(part), "md": _markdown(part)}
            files |= {f"tables/{name}{suffix}.{kind}": text.encode() for kind, text in texts.items()}
        elif isinstance(part, Figure):
            files[f"figures/{name}{suffix}.pdf"] = _pdf(part)
        elif isinstance(part, str):
            files[f"{name}{suffix}.txt"] = f"{part}\n".encode()
    return files


def replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write the files, and remove those of an earlier report that this one lacks.

    A file that is the user's own, or open in another program, is left as it is, with a warning.
    """
    earlier: set[str] = set()
    with suppress(OSError):
        names = (folder / _WRITTEN).read_text(encoding="ascii", errors="replace").split()
        earlier = {name for name in names if re.fullmatch(_OWN_NAME, name)}
    if foreign := [name for name in files if name not in earlier and (folder / name).exists()]:
        warn(
            f"These files in {folder} are not a report's, so they stay: {', '.join(foreign)}. Move them away."
        )
    own = [name for name in files if name not in foreign]
    try:
        with staged_folder(folder) as stage:
            for name in own:
                (stage / name).parent.mkdir(exist_ok=True)
                (stage / name).write_bytes(files[name])
            (stage / _WRITTEN).write_text("\n".join(own), encoding="ascii")
    except FileInUse as error:
        warn(f"The files of tables and figures are still those of an earlier report. {error}")
        return
    for name in earlier - files.keys():
        with suppress(OSError):
            (folder / name).unlink()


def _latex(table: Table) -> str:
    """Return a `tabular`, with the rules of the package booktabs."""
    rows = [table.shown.columns, *table.shown.to_numpy(dtype=object)]
    header, *body = (" & ".join(text.translate(_LATEX) for text in row) + r" \\" for row in rows)
    alignment = "".join("l" if heading in table.text else "r" for heading in table.shown)
    lines = [r"\toprule", header, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *lines, r"\end{tabular}", ""])


def _markdown(table: Table) -> str:
    rows = [table.shown.columns, *table.shown.to_numpy(dtype=object)]
    header, *body = ([re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", text) for text in row] for row in rows)
    alignment = [":---" if heading in table.text else "---:" for heading in table.shown]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, alignment, *body])


def _pdf(figure: Figure) -> bytes:
    pdf = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if layout := figure.get_layout_engine():  # Left to savefig, this would draw each format twice.
            layout.execute(figure)
            figure.set_layout_engine(None)
        # Many journals refuse matplotlib's default Type 3 fonts. Its Times is the quickest to embed.
        with matplotlib.rc_context({"pdf.fonttype": 42, "font.sans-serif": ["STIXGeneral"]}):
            figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
    return pdf.getvalue()
