"""How a review reads real fibrillation, a near-field channel, and real changes of the ST level."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.signal import welch

import ecg2ecg
from ecg2ecg import Model, Recording
from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.io.datasets import dataset_folder
from experiments.review import near_field
from experiments.review.episodes import cut, share

FAST = "run of|runs, the|fast rate|continuous activity"
FOLDER = dataset_folder("mitdb").parent
# The second up to which a record has no fibrillation, where that is not 15 s before its labelled span.
EARLIER_UNTIL = {"cu04": 130, "cu05": 350, "cu10": 290}


def reviewed(model: Model, episodes: dict[str, Recording]) -> pd.DataFrame:
    return ecg2ecg.review(model, episodes).episodes.set_index("episode").loc[list(episodes)]


def without_ecg(calibration: Recording) -> Model:
    return ecg2ecg.fit(calibration, ["EGM"], model="event_nlms", ecg="generic")


def spectral_rate(episode: Recording) -> float:
    hertz, power = welch(np.nan_to_num(episode.signals[0]), episode.rate, nperseg=1000, nfft=4000)
    return 60 * hertz[(power * (hertz > 2) * (hertz < 10)).argmax()]


def cudb_episodes() -> Iterator[pd.DataFrame]:
    for name, start, stop in pd.read_csv(FOLDER / "cudb" / "spans.csv").values:
        record = ecg2ecg.read(FOLDER / "cudb" / f"{name}.hea")
        record = Recording(record.signals, ["EGM"], record.rate)
        rates = [*map(spectral_rate, cut(record, start, stop).values())]
        for band, signal in (
            ("cudb", record),
            ("cudb, 15-55 Hz", ecg2ecg.emulate(record, near_field.DEVICE)),
        ):
            model, earlier = without_ecg(signal.crop(10, 40)), EARLIER_UNTIL.get(name, start - 15)
            table = reviewed(model, cut(signal, start, stop))
            yield table.assign(kind=f"{band}: fibrillation or flutter", rate=rates)
            table = reviewed(model, cut(signal, 40, earlier))
            yield table.assign(kind=f"{band}: earlier, with ectopy and VT", rate=np.nan)


def near_field_episodes() -> Iterator[pd.DataFrame]:
    for _, calibration, pieces in near_field.patients():
        kinds, rates, recordings = zip(*pieces, strict=True)
        table = reviewed(without_ecg(calibration), {str(at): one for at, one in enumerate(recordings)})
        yield table.assign(kind=[f"near field: {kind}" for kind in kinds], rate=rates)


def arrhythmia_table() -> pd.DataFrame:
    rows = []
    for kind, own in pd.concat([*cudb_episodes(), *near_field_episodes()]).groupby("kind", sort=False):
        ratio = (own.rate_max / own.rate)[own.rate.notna()]
        rows.append(
            {
                "episodes": kind,
                "with a finding": share(own.findings != ""),
                "run, fast or continuous": share(own.findings.str.contains(FAST)),
                "continuous": share(own.findings.str.contains("continuous")),
                "pause or slow": share(own.findings.str.contains("pause|slow")),
                "rate at most a fifth too low": share(ratio >= 0.8),
                "rate within 15 %": share((ratio - 1).abs() <= 0.15),
            }
        )
    return pd.DataFrame(rows)


def st_table() -> pd.DataFrame:
    record = ecg2ecg.read(FOLDER / "edb" / "e0103.hea", stop=3600)
    beats = find_beats(record.signals, record.rate)[1:-1]
    after, before = (record.signals[:, beats[:, None] + np.arange(*span)] for span in ((26, 34), (-20, -14)))
    levels, times, tables = after.mean(axis=-1) - before.mean(axis=-1), record.time[beats], []
    episodes = cut(record, 50, record.stop)
    for own, given, target in zip(levels, record.names, record.names[::-1], strict=True):
        spans = [record.crop(5, 45), *episodes.values()]
        usual, *later = (np.median(own[(times > span.start) & (times < span.stop)]) for span in spans)
        table = reviewed(ecg2ecg.fit(spans[0], [given], [target]), episodes)
        tables.append(table.assign(shift=np.abs(later - usual)))
    table = pd.concat(tables)
    sizes = pd.cut(table["shift"], [-1, 0.05, 0.1, np.inf], labels=["under 0.05", "0.05 to 0.1", "over 0.1"])
    return pd.DataFrame(
        {
            "ST shift, mV": size,
            "changed ST-T": share(own.findings.str.contains("ST-T")),
            "with a finding": share(own.findings != ""),
        }
        for size, own in table.groupby(sizes, observed=True)
    )
