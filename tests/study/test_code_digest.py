import re
from pathlib import Path

import ecg2ecg
from ecg2ecg.settings.code_digest import fitting_files

PACKAGE = Path(ecg2ecg.__file__).parent


def test_the_digest_covers_what_a_fit_imports_and_not_the_export():
    files = set(fitting_files())
    sources = [file.read_text(encoding="utf-8") for file in files - {PACKAGE / "__init__.py"}]
    imported = {name for text in sources for name in re.findall(r"from ecg2ecg\.([\w.]+) import", text)}
    places = {name: PACKAGE.joinpath(*name.split(".")) for name in imported}
    uncovered = {
        name for name, at in places.items() if not {at.with_suffix(".py"), at / "__init__.py"} & files
    }
    # These only name columns and move files.
    assert uncovered == {"study.results", "study.running.staging"}
    assert not any(file.is_relative_to(PACKAGE / "export") for file in files)
