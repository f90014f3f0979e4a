"""Rerun each experiment and benchmark whose tables are not from the present code.

A script counts if it writes a part of the results.md beside it. Run the command again to resume.
"""

import argparse
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from experiments.versions import CHECKOUT, CODE, git, unchanged_since

FOLDERS = ("experiments", "benchmarks")
LOGS = CHECKOUT / "build" / "results"
BEHIND_THE_README = (
    "experiments.headline.run",
    "experiments.unseen_changes.run",
    "experiments.models.linearity",
    "experiments.models.sizes",
    "experiments.models.run",
    "experiments.flags.run",
    "experiments.headline.picture",
    "experiments.review.picture",
)
# These measure time, so they run alone and with all cores.
TIMED = ("benchmarks.", "experiments.implant.cost")
# No page records when this one ran, so it always runs.
WITHOUT_A_PAGE = "experiments.review.picture"
# This one needs a download that no other does, so it runs only when it is named.
ON_REQUEST = "experiments.leipzig.run"
_PART = re.compile(r"<!-- (\w+)\.py writes from here -->(.*?)<!-- to here -->", re.DOTALL)


def path_of(script: str) -> Path:
    return CHECKOUT.joinpath(*script.split(".")).with_suffix(".py")


def commits_by_script() -> dict[str, str | None]:
    """Return the commit that each script's tables ran on: None if unknown, or if anything differed."""
    found: dict[str, str | None] = {WITHOUT_A_PAGE: None} if path_of(WITHOUT_A_PAGE).is_file() else {}
    for page in sorted(page for folder in FOLDERS for page in CHECKOUT.glob(f"{folder}/*/results.md")):
        for name, text in _PART.findall(page.read_text(encoding="utf-8")):
            stamp = re.search(r"^Run on commit (\w+)\.$", text, re.MULTILINE)
            found[".".join([*page.parent.parts[-2:], name])] = stamp and stamp[1]
    return found


def is_named(script: str, name: str) -> bool:
    """Return whether the name is one or more whole parts of the script's, such as `models.sizes`."""
    return f".{name}." in f".{script}."


def run(script: str) -> bool:
    """Run one script with its output in a log, note its minutes, and return whether it succeeded."""
    environment = {key: value for key, value in os.environ.items() if key != "OMP_NUM_THREADS"}
    if not script.startswith(TIMED):
        environment["OMP_NUM_THREADS"] = "1"  # The last digits of a fit depend on the number of threads.
    print(f"{script}: started", flush=True)
    began = time.monotonic()
    with (LOGS / f"{script}.log").open("wb") as log:
        command = [sys.executable, "-m", script]
        status = subprocess.call(command, cwd=CHECKOUT, env=environment, stdout=log, stderr=log)
    line = f"{script}: {'failed' if status else 'done'} after {(time.monotonic() - began) / 60:.1f} min\n"
    print(line, end="", flush=True)
    with (LOGS / "minutes.txt").open("a", encoding="utf-8") as minutes:
        minutes.write(line)
    return status == 0


def run_all(scripts: list[str], jobs: int) -> list[str]:
    """Run the timed scripts one by one, after the others, and return those that failed."""
    LOGS.mkdir(parents=True, exist_ok=True)
    untimed = [script for script in scripts if not script.startswith(TIMED)]
    with ThreadPoolExecutor(jobs) as pool:
        succeeded = dict(zip(untimed, pool.map(run, untimed), strict=True))
    succeeded |= {script: run(script) for script in scripts if script not in untimed}
    return [script for script in scripts if not succeeded[script]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.rerun", description=__doc__)
    parser.add_argument("names", nargs="*", help="only these, as in: headline models.sizes benchmarks")
    parser.add_argument("--jobs", type=int, default=1, help="how many run at a time, each on one core")
    parser.add_argument("--list", action="store_true", help="only print what would run, in its order")
    options, commits = parser.parse_args(), commits_by_script()
    if unknown := [name for name in options.names if not any(is_named(one, name) for one in commits)]:
        parser.error(f"No script is called {', '.join(unknown)}. The scripts are {', '.join(commits)}.")
    if options.jobs < 1:
        parser.error("--jobs must be 1 or more.")

    names = options.names or FOLDERS
    chosen = [script for script in commits if any(is_named(script, name) for name in names)]
    if not any("leipzig" in name for name in names):
        chosen = [script for script in chosen if script != ON_REQUEST]
    stale = [one for one in chosen if not (commits[one] and unchanged_since(commits[one], path_of(one)))]
    order = [*BEHIND_THE_README, *commits]
    stale.sort(key=lambda script: (script.startswith(TIMED), order.index(script)))
    print(f"{len(chosen) - len(stale)} of {len(chosen)} scripts have run on the present code.", flush=True)
    if options.list:
        print(*stale, sep="\n")
        return

    status = git("status", "--porcelain", "--", *CODE)
    if status.returncode or status.stdout:
        sys.exit(f"Commit the code first, so that each page can name it.\n{status.stdout}{status.stderr}")
    if failed := run_all(stale, options.jobs):
        sys.exit("\n".join(["These failed:", *(f"{script}: see {LOGS / script}.log" for script in failed)]))


if __name__ == "__main__":
    main()
