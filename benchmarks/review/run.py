"""Time and peak memory of `ecg2ecg review` on 200 and 2,000 episodes, and the size and speed of its page."""

import tempfile
from itertools import cycle, islice
from pathlib import Path

import pandas as pd

import ecg2ecg
from benchmarks.processes import usage
from experiments.review.browser import tab
from experiments.review.run import IMPLANT
from experiments.studies import markdown, rewrite

COUNTS, EPISODE_S = (200, 2000), 20
RHYTHMS = ("sinus", "as_vp", "sinus", "premature", "sinus", "af", "sinus", "vt_lateral", "paced", "lbbb")


def prepare(folder: Path) -> None:
    """Write a model, and for each count a folder in which 100 episodes repeat."""
    inputs = list(IMPLANT["channels"])
    ecg2ecg.fit(ecg2ecg.simulate("paced", duration=40), inputs, implant=IMPLANT).save(folder)
    episodes = []
    for index, rhythm in enumerate(RHYTHMS):
        lab = ecg2ecg.simulate(rhythm, duration=50 + 10 * EPISODE_S).select(inputs)
        stored = ecg2ecg.emulate(lab, IMPLANT)
        episodes += [
            stored.crop(40 + index + EPISODE_S * part).take(0, EPISODE_S * 256) for part in range(10)
        ]
    for count in COUNTS:
        for number, episode in enumerate(islice(cycle(episodes), count)):
            ecg2ecg.write(episode, folder / str(count) / f"episode_{number}.hea")


def opening_s(page: Path) -> float:
    """Return the CPU time of Chromium's tab, up to the moment at which it has drawn the first strip."""
    with tab() as opened:
        session = opened.context.new_cdp_session(opened)
        session.send("Performance.enable")
        opened.goto(page.as_uri())
        opened.wait_for_selector("#paper .heading")
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(metric["value"] for metric in metrics if metric["name"] == "ProcessTime")


def row(folder: Path, count: int) -> dict[str, object]:
    out = folder / f"review {count}"
    cpu_s, megabytes = usage(["review", folder, folder / str(count), "--out", out], OMP_NUM_THREADS="1")
    page = out / "report.html"
    return {
        "episodes": count,
        "CPU time (s)": cpu_s,
        "peak memory (MB)": round(megabytes),
        "page (MB)": page.stat().st_size / 1e6,
        "episodes with signal": page.read_text(encoding="utf-8").count('"heights"'),
        "CPU time to open (s)": opening_s(page),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        prepare(Path(scratch))
        rows = [row(Path(scratch), count) for count in COUNTS]
    rewrite(__file__, [markdown(pd.DataFrame(rows), 1)])
