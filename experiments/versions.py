"""Which commit a script runs on, and whether its code has changed since. Pages and docs do not count."""

import re
import subprocess
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGE = ("ecg2ecg", "conf")
CODE = (*PACKAGE, "experiments/*.py", "benchmarks/*.py", "tests/*.py")
_OWN_MODULE = re.compile(r"\b(?:experiments|benchmarks|tests)(?:\.\w+)+")


def git(*arguments: object) -> subprocess.CompletedProcess[str]:
    return subprocess.run(["git", *map(str, arguments)], cwd=CHECKOUT, capture_output=True, text=True)


def last_commit() -> str:
    """Return the last commit that changed any code, or "" outside a git checkout."""
    return git("log", "-1", "--format=%h", "--", *CODE).stdout.strip()


def sources(script: Path) -> set[Path]:
    """Return the script, and each module of experiments, benchmarks or tests that it leads to."""
    found, waiting = set(), [script]
    while waiting:
        if (path := waiting.pop()) not in found and path.is_file():
            found.add(path)
            for name in _OWN_MODULE.findall(path.read_text(encoding="utf-8")):
                module = CHECKOUT.joinpath(*name.split("."))  # Its last part may be a class.
                waiting += [module.with_suffix(".py"), module.parent.with_suffix(".py")]
    return found


def unchanged_since(commit: str, script: Path) -> bool:
    """Return whether the package and the script's sources are now as they were in that commit."""
    return git("diff", "--quiet", commit, "--", *PACKAGE, *sources(script)).returncode == 0
