"""`make results`, in a small git checkout whose experiments are stand-ins."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PART = "<!-- {}.py writes from here -->\n\n{}\n\n<!-- to here -->\n"
# A stand-in notes its start and its end, and stamps its page as `rewrite` does.
STAND_IN = """
import os, pathlib, re
from experiments.versions import last_commit

def note(word):
    with open("order.txt", "a") as file:
        file.write(f"{word} {__spec__.name} {os.environ.get('OMP_NUM_THREADS')}\\n")

note("start")
BODY
page = pathlib.Path(__file__).with_name("results.md")
page.write_text(re.sub("Not run.|Run on .*", f"Run on commit {last_commit()}.", page.read_text()))
note("end")
"""


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def add(folder, body=""):
    write(f"{folder}/run.py", STAND_IN.replace("BODY", body))
    write(f"{folder}/results.md", PART.format("run", "Not run."))


def commit():
    subprocess.run(["git", "add", "."], check=True)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    subprocess.run(["git", *author, "commit", "--quiet", "--no-verify", "-m", "A change"], check=True)


def rerun(*arguments):
    """Return the finished process, and each start and end of a stand-in."""
    write("order.txt", "")
    command = [sys.executable, "-m", "experiments.rerun", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "7"})
    return done, [line.split() for line in Path("order.txt").read_text().splitlines()]


def started(*arguments):
    return [name.split(".")[1] for word, name, _ in rerun(*arguments)[1] if word == "start"]


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run(["git", "init", "--quiet"], check=True)
    write("ecg2ecg/model.py", "")
    write("experiments/shared.py", "")
    for name in ("rerun.py", "versions.py"):
        shutil.copy(ROOT / "experiments" / name, "experiments")
    add("benchmarks/speed")
    add("experiments/ablation", "import experiments.shared")
    add("experiments/headline")
    add("experiments/leipzig")
    commit()


def test_only_a_change_to_its_own_code_reruns_a_script():
    assert started() == ["headline", "ablation", "speed"]
    assert started() == []
    write("docs/page.md", "New words.")
    commit()
    assert started() == []
    write("experiments/shared.py", "CHANGED = True")
    commit()
    assert started() == ["ablation"]
    write("ecg2ecg/model.py", "CHANGED = True")
    commit()
    assert started() == ["headline", "ablation", "speed"]


def test_a_failure_is_named_at_the_end_and_tried_again():
    add("experiments/headline", "raise ValueError('no such record')")
    commit()
    done, _ = rerun()
    assert done.returncode == 1 and done.stderr.startswith("These failed:\nexperiments.headline.run: see")
    assert "no such record" in Path(done.stderr.split("see ")[1].strip()).read_text()
    minutes = Path("build/results/minutes.txt").read_text()
    assert re.findall(r": (\w+) after \d+\.\d min", minutes) == ["failed", "done", "done"]
    assert started() == ["headline"]


def test_names_choose_the_scripts():
    assert rerun("--list")[0].stdout.split()[-1] == "benchmarks.speed.run"
    assert started("benchmarks", "ablation.run") == ["ablation", "speed"]
    assert started("experiments") == ["headline"]
    assert started("leipzig") == ["leipzig"]
    done, order = rerun("head")
    assert done.returncode == 2 and "experiments.headline.run" in done.stderr and not order


def test_experiments_run_together_on_one_thread_each_and_a_benchmark_alone():
    wait_for_both = (
        "import time\nfor _ in range(6000):\n"
        "    if open('order.txt').read().count('start') < 2:\n        time.sleep(0.01)"
    )
    for name in ("ablation", "headline"):
        add(f"experiments/{name}", wait_for_both)
    commit()
    _, order = rerun("--jobs", "3")
    assert [word for word, _, _ in order] == ["start", "start", "end", "end", "start", "end"]
    assert [threads for _, _, threads in order] == ["1"] * 4 + ["None"] * 2


def test_code_that_is_not_committed_is_refused():
    write("ecg2ecg/model.py", "CHANGED = True")
    done, order = rerun()
    assert done.returncode == 1 and "ecg2ecg/model.py" in done.stderr and not order


def test_a_script_rewrites_its_own_part_of_a_page_and_names_what_ran(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from experiments import studies, versions

    monkeypatch.setattr(versions, "CHECKOUT", tmp_path)
    monkeypatch.setattr(studies, "COMMIT", versions.last_commit())
    script, page = tmp_path / "experiments/headline/run.py", Path("experiments/headline/results.md")
    other = PART.format("sizes", "Another table.")
    write(page, other + page.read_text() + other.replace("sizes", "subsets"))

    def stamp(*arguments):
        monkeypatch.setattr("sys.argv", ["run.py", *arguments])
        studies.rewrite(script, ["A table."])
        assert page.read_text().count("Another table.") == 2 and page.read_text().count("A table.") == 1
        return re.search(rf"Run on commit {studies.COMMIT}(.*)", page.read_text())[1]

    assert stamp("model.steps=2") == ", with `model.steps=2`."
    assert "headline.run" in rerun("--list")[0].stdout
    assert stamp("hydra/launcher=joblib") == "." and "headline.run" not in rerun("--list")[0].stdout
    write("ecg2ecg/model.py", "CHANGED = True")
    assert stamp() == ", with changes to its code."


def test_every_script_that_writes_a_page_is_found(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from experiments.rerun import BEHIND_THE_README, commits_by_script, path_of

    scripts = [path for folder in ("experiments", "benchmarks") for path in ROOT.glob(f"{folder}/*/*.py")]
    writers = {
        path for path in scripts if re.search(r"\b(rewrite|publish)\(", path.read_text(encoding="utf-8"))
    }
    found = commits_by_script()
    assert {*map(path_of, found)} == writers | {ROOT / "experiments/review/picture.py"}
    assert {*BEHIND_THE_README} <= {*found}
