import base64
import html
import io
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import ecg2ecg
from ecg2ecg import Recording
from ecg2ecg.cli import main
from ecg2ecg.evaluation.comparison import ComparedBlock
from ecg2ecg.evaluation.results import save_results
from ecg2ecg.evaluation.scores import score
from ecg2ecg.leads import LEADS
from ecg2ecg.report.patient import write_report
from ecg2ecg.trust.beat import Beat

RIVALS = [
    {
        "name": "wiener_indirect",
        "family": "linear",
        "correlation": 0.5,
        "rmse_uv": 200,
        "amplitude_ratio": 0.6,
    },
    {"name": "tcn", "family": "nonlinear", "correlation": 0.9, "rmse_uv": 50, "amplitude_ratio": 1},
]
CUT_OFF = """() => [...document.querySelectorAll('body, body *')].filter(element => {
    const box = element.getBoundingClientRect(), clips = getComputedStyle(element).overflowX != 'visible';
    const overflows = element.scrollWidth > element.clientWidth + 1;
    return box.left < 0 || box.right > innerWidth + 0.5 || clips && overflows;
}).map(element => element.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The folder of a 12-lead fit. The recording lies beside it."""
    root = tmp_path_factory.mktemp("patient")
    ecg2ecg.write(ecg2ecg.simulate("premature", duration=32, rate=250), root / "patient.hea")
    options = ["--stop", "20", "--inputs", "BIPOA,BIPOVD", "model=wiener_direct"]
    assert main(["fit", str(root / "patient.hea"), "--out", str(root / "fit"), *options]) == 0
    return root / "fit"


@pytest.fixture
def report(fitted, tmp_path):
    """Write the report of a comparison made by hand, with other `changes` to the fit's metrics."""

    def report(block, **changes):
        scores = block and score([block])
        metrics = json.loads((fitted / "metrics.json").read_text()) | {"scores": scores and scores.as_dict()}
        if block:
            metrics["model"] |= {"inputs": block.egm.names, "targets": block.measured.names}
        save_results(tmp_path, metrics | changes, scores)
        write_report(tmp_path)
        return tmp_path / "report.html"

    return report


def comparison(leads, inputs=("RV",), seconds=6):
    """The simulated patient's leads under other names, synthesized at 80 % of their size."""
    signals = ecg2ecg.simulate(duration=seconds, rate=128).select(LEADS).signals[np.arange(len(leads)) % 12]
    egm = Recording(np.random.default_rng(0).normal(size=(len(inputs), seconds * 2000)), inputs, 2000)
    band, beats = np.full_like(signals, 0.05), [Beat(1.5, 3, "novel")]
    return ComparedBlock(Recording(signals, leads, 128), 0.8 * signals, band, beats, egm, 0, seconds)


def words(path):
    """What a reader sees outside the figures."""
    body = path.read_text(encoding="utf-8").split("<body>")[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def labels(path):
    """For each figure, its texts."""
    figures = re.findall(r'base64,([^"]+)', path.read_text(encoding="utf-8"))
    texts = [re.findall(r">([^<]*)</text>", base64.b64decode(figure).decode()) for figure in figures]
    return [[html.unescape(text) for text in figure] for figure in texts]


def test_a_fit_reads_from_the_verdict_down_to_what_was_fitted(fitted):
    metrics, text = json.loads((fitted / "metrics.json").read_text()), words(fitted / "report.html")
    lead = metrics["scores"]["leads"]["V3"]
    order = [
        f"{metrics['verdict'].capitalize()}:",
        metrics["advice"],
        "Evidence: simulated",
        "for research",
        "held back",
        "Measured and synthesized ECG",
        f"V3 {lead['correlation']:.3f} {lead['rmse_uv']:.0f} {lead['amplitude_ratio']:.2f}",
        "QRS duration",
        "Normal (N)",
        "The worst beats",
        "By the inverse Dower transform",
        "Inputs BIPOA, BIPOVD",
        "0.0 to 20.0 s, at 250 Hz",
    ]
    assert re.search(".*".join(map(re.escape, order)), text)
    assert "Inside the band" not in text
    strip, _, extremes, loops = labels(fitted / "report.html")
    assert {*LEADS, "BIPOA", "BIPOVD"} <= set(strip) & set(extremes)
    assert {"Frontal", "Transverse", "Left sagittal"} <= set(loops)
    worst = min(metrics["scores"]["beats"][1:-1], key=lambda beat: beat["correlation"])
    assert f"Worst 1: {worst['time']:.1f} s, r = {worst['correlation']:.3f}" in extremes


@pytest.mark.parametrize(("start", "overlaps"), [(21, False), (15, True)])
def test_an_evaluation_shows_coverage_and_warns_of_training_signal(fitted, run, tmp_path, start, overlaps):
    assert (
        run("evaluate", fitted, fitted.parent / "patient.hea", "--start", start, "--out", tmp_path).status
        == 0
    )
    coverage = json.loads((tmp_path / "metrics.json").read_text())["scores"]["coverage"]
    text = words(tmp_path / "report.html")
    assert f"{100 * coverage:.0f} % Inside the band" in text
    assert ("Warning: scored on training signal" in text) == overlaps


@pytest.mark.parametrize(
    ("leads", "inputs", "seconds", "loops"),
    [
        (["MLII"], 1, 6, "A loop needs two leads"),
        (["MLII", "V1"], 3, 6, "By PCA of the measured MLII, V1,"),
        (["I", "II", *LEADS[6:], "vx"], 20, 10, "By the inverse Dower"),
        (LEADS[1:], 2, 3, "By PCA of the measured II, III"),
    ],
)
def test_any_leads_and_inputs_are_drawn(report, leads, inputs, seconds, loops):
    names = [f"CS {number}" for number in range(inputs)]
    path = report(comparison(leads, names, seconds))
    assert {*leads, *names, "novel"} <= set(labels(path)[0])
    assert loops in words(path)
    assert path.stat().st_size < 5e6


def test_gaps_and_dead_inputs_are_drawn(report):
    block = comparison(["I", "II", "V1"], ["flat", "empty", "gap"])
    block.egm.signals[0], block.egm.signals[1], block.egm.signals[2, 4000:6000] = 0, np.nan, np.nan
    block.synthesized[:, 256:384], block.measured.signals[2, 100:] = np.nan, np.nan
    path = report(block)
    assert "By PCA of the measured I, II," in words(path)
    assert not re.search(r"\b(nan|None)\b", f"{words(path)} {labels(path)}")


def test_without_scores_the_page_says_that_nothing_was_checked(report):
    path = report(None, correlation=None, verdict="poor")
    assert "Poor: this synthesized ECG has not been checked" in words(path)
    assert not labels(path)


def test_a_day_of_beats_keeps_the_page_small(fitted, tmp_path):
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True)
    metrics = json.loads((fitted / "metrics.json").read_text())
    beats = metrics["scores"]["beats"]
    beats += [beats[0] | {"time": 30 + 0.86 * index, "rmse_uv": index % 97} for index in range(100_000)]
    (tmp_path / "metrics.json").write_text(json.dumps(metrics))
    write_report(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < (fitted / "report.html").stat().st_size + 200_000


def test_the_command_draws_the_same_page_again(fitted, run, tmp_path):
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.html"))
    assert run("report", tmp_path).out == f"Wrote {tmp_path / 'report.html'}\n"
    assert (tmp_path / "report.html").read_bytes() == (fitted / "report.html").read_bytes()


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("metrics.json", None, "neither metrics.json nor results.csv"),
        ("metrics.json", "{", "damaged"),
        ("metrics.json", '{"format_version": 1}', "damaged"),
        ("metrics.json", '{"format_version": 1, "scores": null}', "damaged"),
        ("exhibits.npz", "PK", "damaged"),
        ("exhibits.npz", None, "missing"),
    ],
)
def test_damaged_results_get_one_line_and_keep_the_page(fitted, run, tmp_path, file, content, message):
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text(content) if content else (tmp_path / file).unlink()
    result = run("report", tmp_path)
    assert result.status == 2 and message in result.err and result.err.count("\n") == 1
    assert (tmp_path / "report.html").read_bytes() == (fitted / "report.html").read_bytes()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_browser_shows_all_of_it_offline_without_an_error(fitted, browser, tmp_path, width):
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True)
    metrics = json.loads((fitted / "metrics.json").read_text())
    (tmp_path / "metrics.json").write_text(
        json.dumps(metrics | {"rivals": RIVALS, "scored_on": "later signal"})
    )
    write_report(tmp_path)
    address, events = (tmp_path / "report.html").as_uri(), []
    with browser.new_page(viewport={"width": width, "height": 800}) as page:
        for event in ("console", "pageerror"):
            page.on(event, lambda message: events.append(str(message)))
        page.on("request", lambda request: events.append(request.url))
        page.goto(address)
        assert page.evaluate(CUT_OFF) == []
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 800)") == [True] * 4
        assert page.inner_text("#rivals .best").split() == ["tcn", "(nonlinear)", "0.900", "50", "1.00"]
    assert [event for event in events if not event.startswith("data:")] == [address]


def test_in_print_each_sheet_of_paper_shares_a_page_with_its_heading(fitted, browser, poppler, tmp_path):
    with browser.new_page() as page:
        page.goto((fitted / "report.html").as_uri())
        page.pdf(path=tmp_path / "printed.pdf", format="A4", prefer_css_page_size=True)
    texts = poppler("pdftotext", tmp_path / "printed.pdf", "-").decode().split("\f")
    strip, extremes = (text for text in texts if "1 mV pulse" in text)
    assert "Measured and synthesized ECG" in strip and "True to scale" in strip
    assert "The worst beats" in extremes and "Ranked by correlation" in extremes


def test_names_stay_text_in_the_page_and_in_the_figures(report, browser):
    leads, inputs = ["<b>", "$x^$"], ["</dd><i>", r"$\oops$ &", "右室"]
    path = report(comparison(leads, inputs))
    assert {*leads, *inputs} <= set(labels(path)[0])
    with browser.new_page() as page:
        page.goto(path.as_uri())
        assert page.locator("#leads tbody th").all_inner_texts() == leads
        assert ", ".join(inputs) in page.inner_text("#model")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_printed_page_is_true_to_scale(report, browser, poppler, ruler, tmp_path, paper):
    block = comparison(["I"], seconds=10)
    wave = 1.5 * (np.arange(1280) // 64 % 2)[None]
    drift = Recording(np.linspace(-0.6, -0.5, 1280), ["I"], 128)
    path = report(replace(block, measured=drift, synthesized=wave, found=[]))
    assert "No heartbeat was found" in words(path)
    with browser.new_page() as page:
        page.goto(path.as_uri())
        page.pdf(path=tmp_path / "printed.pdf", format=paper, prefer_css_page_size=True)
    texts = poppler("pdftotext", tmp_path / "printed.pdf", "-").decode().split("\f")[:-1]
    assert all("Synthesized ECG, for research" in text for text in texts)
    (number,) = [number for number, text in enumerate(texts, 1) if "25 mm/s" in text]
    picture = poppler("pdftoppm", "-r", 254, "-f", number, "-l", number, tmp_path / "printed.pdf")
    expected = {"square": 5, "pulse": 10, "height": 15, "period": 25}
    assert ruler(io.BytesIO(picture), 10) == pytest.approx(expected, abs=0.15)
