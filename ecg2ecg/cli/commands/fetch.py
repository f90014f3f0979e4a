"""`ecg2ecg fetch`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def fetch(
    dataset: Annotated[str, Argument(help="iafdb, leipzig, ptbdb, mitdb, ptb-xl or ludb.")],
    records: Annotated[list[str] | None, Argument(help="Only these records, such as iaf1_afw.")] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Download into DIR/DATASET. Default: ECG2ECG_DATA, else a cache."),
    ] = None,
    mirror: Annotated[
        str | None, Option(metavar="URL", help="A copy of PhysioNet's /files to use instead.")
    ] = None,
) -> None:
    """Download a public dataset from PhysioNet. Run it again to resume."""
    from ecg2ecg.io.datasets import DATASETS, PHYSIONET, PHYSIONET_CITATION, download

    folder = download(dataset, records or (), root=out, mirror=PHYSIONET if mirror is None else mirror)
    print(f"{dataset} is in {folder}. If you use it, cite:")
    print(f"  {DATASETS[dataset].citation}\n  {PHYSIONET_CITATION}")
