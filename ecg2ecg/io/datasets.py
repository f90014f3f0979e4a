"""PhysioNet's public recordings: where they are kept, and how they get there."""

import logging
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ecg2ecg.errors import InputError

PHYSIONET = "https://physionet.org/files"
PHYSIONET_CITATION = "Goldberger et al., PhysioBank, PhysioToolkit, and PhysioNet. Circulation 101(23), 2000."


class Dataset(NamedTuple):
    location: str
    citation: str


DATASETS = {
    "iafdb": Dataset(
        "iafdb/1.0.0",
        "Intracardiac Atrial Fibrillation Database, doi:10.13026/C23S33 (ODC-By 1.0).",
    ),
    "leipzig": Dataset(
        "leipzig-heart-center-ecg/1.0.0",
        "Leipzig Heart Center ECG-Database, doi:10.13026/7a4j-vn37 (ODC-By).",
    ),
    "ptbdb": Dataset(
        "ptbdb/1.0.0",
        "PTB Diagnostic ECG Database, doi:10.13026/C28C71 (ODC-By).",
    ),
    "mitdb": Dataset(
        "mitdb/1.0.0",
        "MIT-BIH Arrhythmia Database, doi:10.13026/C2F305 (ODC-By 1.0).",
    ),
    "ptb-xl": Dataset(
        "ptb-xl/1.0.3",
        "Wagner et al., PTB-XL, Scientific Data, 2020 (CC BY 4.0).",
    ),
    "ludb": Dataset(
        "ludb/1.0.1",
        "Lobachevsky University Electrocardiography Database, doi:10.13026/eegm-h675 (ODC-By 1.0).",
    ),
}


def dataset_folder(name: str, root: Path | None = None) -> Path:
    """Return a dataset's folder: under `root`, else under `ECG2ECG_DATA`, else in the user's cache."""
    if name not in DATASETS:
        raise InputError(f"There is no dataset {name!r}. Choose one of {', '.join(DATASETS)}.")
    if place := root or os.environ.get("ECG2ECG_DATA"):
        return Path(place).expanduser() / name
    import pooch

    return pooch.os_cache("ecg2ecg") / name


def download(
    name: str, records: Sequence[str] = (), *, root: Path | None = None, mirror: str = PHYSIONET
) -> Path:
    """Download a dataset, or some of its records, except for files that are there and intact."""
    import pooch
    import requests
    from tqdm import tqdm

    folder = dataset_folder(name, root)
    url = f"{mirror.rstrip('/')}/{DATASETS[name].location}"
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        listing = requests.get(f"{url}/SHA256SUMS.txt", timeout=30)
        listing.raise_for_status()
        for file, checksum in tqdm(_select(_checksums(listing.text), records).items(), name, unit="file"):
            target = folder / file
            with tqdm(desc=target.name, total=1, unit="B", unit_scale=True, leave=False, delay=1) as bar:
                downloader = partial(_resume, target.with_name(f".{target.name}.part"), bar)
                try:
                    pooch.retrieve(
                        f"{url}/{file}", checksum, target.name, target.parent, downloader=downloader
                    )
                except ValueError:
                    raise InputError(
                        f"{file} arrived with a wrong checksum. Run the command again."
                    ) from None
    except requests.RequestException as error:
        cause = type(error).__name__ if error.response is None else f"status {error.response.status_code}"
        raise InputError(
            f"Cannot download from {url} ({cause}). Check the connection, then run it again to resume."
        ) from None
    return folder


def _resume(part: Path, bar: Any, url: str, output: str, _: object) -> None:
    """Download for pooch. What has arrived is kept in `part`, and only the rest is asked for."""
    import pooch

    with part.open("ab") as file:

        def start_over_unless_partial(response: Any, **_: object) -> None:
            if response.status_code in (200, 416):  # The server ignores ranges, or has no such range.
                file.truncate(0)

        headers = {"Range": f"bytes={file.tell()}-"} if file.tell() else {}
        pooch.HTTPDownloader(
            progressbar=bar,
            chunk_size=2**16,
            timeout=30,
            headers=headers | {"Accept-Encoding": "identity"},
            hooks={"response": start_over_unless_partial},
        )(url, file, None)
    part.replace(output)


def _checksums(listing: str) -> dict[str, str]:
    files = {file: checksum for checksum, file in re.findall(r"(?m)^([0-9a-f]{64}) [ *]?(.+?)\r?$", listing)}
    if not files or any(re.search(r"^/|[\\:]|(^|/)\.\.(/|$)", file) for file in files):
        raise InputError(
            "The server's list of files is empty or points outside the dataset. Check the address."
        )
    return files


def _select(files: dict[str, str], records: Sequence[str]) -> dict[str, str]:
    """Return the licence, and the files of the records that are given by name, path or folder."""
    if not records:
        return files

    def names(file: str) -> set[str]:
        path = PurePosixPath(file)
        return {file, path.stem, str(path.with_suffix("")), str(path.parent)}

    if unknown := set(records).difference(*map(names, files)):
        examples = [PurePosixPath(file).stem for file in files if file.endswith(".hea")][:3]
        raise InputError(
            f"There is no record {', '.join(sorted(unknown))}. Names look like {', '.join(examples)}."
        )
    return {file: checksum for file, checksum in files.items() if names(file) & {*records, "LICENSE"}}
