import io
import re
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

from ecg2ecg import InputError, InputWarning, Recording
from ecg2ecg.leads import LEADS
from ecg2ecg.model.synthesis import Synthesis
from ecg2ecg.report import strips
from ecg2ecg.trust.beat import Beat

RATE = 250


def draw(path, seconds, *, leads=("I",), inputs=("RV",), mv=1.5, beats=(), cuts=(), start=0):
    """Strips of a square wave with a period of 1 s, in blocks. A beat arrives 0.7 s after its samples."""
    wave = mv * (np.arange(round(seconds * RATE)) // (RATE // 2) % 2)
    ecg = Recording(np.tile(wave, (len(leads), 1)), leads, RATE, start=start)
    egm = Recording(np.tile(wave, (len(inputs), 1)), inputs, RATE, start=start)
    edges, waiting = [0, *(round(cut * RATE) for cut in cuts), ecg.samples, ecg.samples], list(beats)
    with strips.open_strips(path, verdict="fair", evidence="simulated") as append:
        for first, last in pairwise(edges):
            part = ecg.take(first, last)
            due = [beat for beat in waiting if beat.time < part.stop - 0.7 or first == ecg.samples]
            waiting = waiting[len(due) :]
            append(Synthesis(part.signals, leads, RATE, due, start=part.start), egm.take(first, last))
    return path


def pages(poppler, path):
    return poppler("pdftotext", "-layout", path, "-").decode().split("\f")[:-1]


@pytest.mark.parametrize(
    ("mv", "gain", "words"), [(1.5, 10, "· 10 mm/mV ·"), (20, 5, "half gain"), (40, 2.5, "quarter gain")]
)
def test_the_pdf_is_true_to_the_scale_that_it_states(tmp_path, poppler, ruler, mv, gain, words):
    path = draw(tmp_path / "ecg.pdf", 10, mv=mv)
    measured = ruler(io.BytesIO(poppler("pdftoppm", "-r", 254, path)), 10)
    assert measured == pytest.approx(
        {"square": 5, "pulse": gain, "height": mv * gain, "period": 25}, abs=0.15
    )
    assert words in pages(poppler, path)[0]


def test_a_png_is_one_page_to_scale_and_says_what_it_leaves_out(tmp_path, ruler):
    with pytest.warns(InputWarning, match=r"one page .* after 15 s is left out.*--start 15 "):
        path = draw(tmp_path / "ecg.PNG", 12, start=5)
    assert ruler(path, 8) == pytest.approx({"square": 5, "pulse": 10, "height": 15, "period": 25}, abs=0.15)


def test_every_page_is_marked_and_holds_its_own_flags(tmp_path, poppler):
    beats = [Beat(3, 0.2, ""), Beat(9.9, 2, "novel"), Beat(10.1, 0, "flat"), Beat(22.9, 0, "saturated")]
    texts = pages(poppler, draw(tmp_path / "ecg.pdf", 23, beats=beats, cuts=[0, 4, 4, 10.2, 10.4, 21]))
    assert [re.findall("novel|flat|saturated", text) for text in texts] == [
        ["novel"],
        ["flat"],
        ["saturated"],
    ]
    for text, span in zip(texts, ["0.0 to 10.0 s", "10.0 to 20.0 s", "20.0 to 23.0 s"], strict=True):
        assert all(words in text for words in (span, "SYNTHESIZED", "For research", "fair", "simulated"))


def test_the_file_holds_no_date_and_does_not_depend_on_the_blocks(tmp_path):
    whole = draw(tmp_path / "whole.pdf", 12).read_bytes()
    assert draw(tmp_path / "cut.pdf", 12, cuts=[0, 0.004, 10, 11.5]).read_bytes() == whole
    assert b"Date" not in whole


def test_a_long_pdf_stops_at_the_page_limit(tmp_path, poppler, monkeypatch):
    monkeypatch.setitem(strips.PAGE_LIMITS, ".pdf", 2)
    assert len(pages(poppler, draw(tmp_path / "full.pdf", 20))) == 2
    with pytest.warns(InputWarning, match=r"at most 2 pages.*--start 20 "):
        assert len(pages(poppler, draw(tmp_path / "long.pdf", 60, cuts=[25, 50]))) == 2


def test_twelve_leads_take_the_usual_layout_and_the_band_takes_no_row(tmp_path, poppler):
    names = [*reversed(LEADS), *(f"{lead}_{side}" for lead in LEADS for side in ("low", "high"))]
    (text,) = pages(poppler, draw(tmp_path / "ecg.pdf", 10, leads=names))
    rows = [line.split() for line in text.splitlines() if line.split() and line.split()[0] in LEADS]
    assert rows == [["I", "aVR", "V1", "V4"], ["II", "aVL", "V2", "V5"], ["III", "aVF", "V3", "V6"], ["II"]]
    assert "90 % band" in text and "_low" not in text


def test_names_stay_text(tmp_path, poppler):
    (text,) = pages(poppler, draw(tmp_path / "ecg.pdf", 3, leads=["$x^$"], inputs=["<b>", r"$\oops$"]))
    assert all(name in text for name in ("$x^$", "<b>", r"$\oops$"))


def test_a_failure_keeps_the_earlier_file(tmp_path):
    path = tmp_path / "ecg.pdf"
    path.write_text("earlier")
    with pytest.raises(InputError, match="no signal"):
        draw(path, 0)
    with pytest.raises(InputError, match=r"End it in \.pdf or \.png"):
        draw(tmp_path / "ecg.gif", 1)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_drawing_imports_neither_lightning_nor_hydra():
    code = "import sys, ecg2ecg.report.strips, ecg2ecg.report.patient; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"lightning", "hydra"} & set(modules.split())


def test_a_poor_model_s_page_believes_nothing(tmp_path, poppler):
    flat = Recording(np.zeros((1, 10 * RATE)), ["RV"], RATE)
    with strips.open_strips(tmp_path / "ecg.pdf", verdict="poor", evidence="simulated") as append:
        append(Synthesis(flat.signals, ["I"], RATE, [Beat(5, 0.2, "")]), flat)
    text = " ".join(pages(poppler, tmp_path / "ecg.pdf")[0].split())
    assert "do not rely on this ECG" in text and "can be believed" not in text


def test_a_page_speaks_of_its_own_beats_and_of_what_the_inputs_cannot_see(tmp_path, poppler):
    beats = [Beat(2, 0.2, "", 0.98), Beat(6, 0.3, "changed", None, "ST-T"), Beat(10, 0.2, "", 0.98)]
    flat = Recording(np.zeros((1, 10 * RATE)), ["RV"], RATE, annotations=[(1.9, "VP"), (5.9, "VS")])
    sees = {"P": 0.9, "QRS": 0.5, "ST-T": 0.1}
    with strips.open_strips(tmp_path / "ecg.pdf", verdict="good", evidence="simulated", sees=sees) as append:
        append(Synthesis(flat.signals, ["I"], RATE, beats), flat)
    text = " ".join(pages(poppler, tmp_path / "ecg.pdf")[0].split())
    assert "60% of this strip can be believed" in text and "calibration: ST-T in 1." in text
    assert "ST level and T wave are those of the calibration" in text
    assert "VP" in text and "VS" in text
