import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES += [
    page for folder in ("experiments", "benchmarks") for page in sorted(ROOT.glob(f"{folder}/*/results.md"))
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_readmes_commands_run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo = run("demo")
    rivals = json.loads(Path("demo/metrics.json").read_text())["rivals"]
    assert demo.status == 0 and "simulated" in demo.out
    assert [rival["family"] for rival in sorted(rivals, key=lambda r: r["correlation"])][::2] == [
        "linear",
        "nonlinear",
    ]
    findings = pd.read_csv("demo/review/episodes.csv").dropna(subset="findings")
    assert sorted(findings.episode.str[-6:-4]) == ["04", "07", "10", "13"]  # The others are sinus or paced.
    commands = "".join(blocks("README.md", "console")).splitlines()
    assert len(commands) == 6
    # The demo has trained in full, and a sweep does the same for every patient.
    shorter = {"fit": ["model.steps=25"], "sweep": ["data.patients=2", "data.duration_s=30"]}
    for command in commands:
        _, name, *words = shlex.split(command)
        assert run(name, *words, *shorter.get(name, [])).status == 0, command
    assert all(Path(name).is_file() for name in ("run/report.html", "ecg.beats.csv", "study/results.csv"))
    names = {}
    exec(blocks("README.md", "python")[0], names)
    assert names["model"].correlation > 0.8


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("docs/python.md", "python")[0], names)
    assert names["rest"].stop == pytest.approx(40)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in headings]
