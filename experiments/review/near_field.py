"""Pieces like those of a defibrillator's near-field channel, made from real atrial bipoles.

A bipole in atrial fibrillation or flutter stands in for one in ventricular fibrillation or flutter. Its
own deflections, pasted at a steady rate, stand in for sinus rhythm and for a tachycardia.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, find_peaks, sosfiltfilt, welch
from scipy.signal.windows import tukey

import ecg2ecg
from ecg2ecg import Recording
from experiments.records import records

RATE, PIECE_S, PIECES = 250, 5, 6
DEVICE = {"rate": RATE, "channels": {"EGM": {"band_hz": [15, 55]}}}
REACH = round(0.07 * RATE)  # of a deflection, each way


class Piece(NamedTuple):
    kind: str
    rate: float  # a minute; NaN if the bipole has no clear one
    recording: Recording


def dominant_rate(bipole: np.ndarray, rate: float) -> float:
    """Return Botteron and Smith's rate, from the band above 40 Hz, if its peak holds a third of the power."""
    rectified = np.abs(sosfiltfilt(butter(2, (40, 250), "bandpass", fs=rate, output="sos"), bipole))
    hertz, power = welch(rectified, rate, nperseg=round(2.5 * rate), nfft=round(20 * rate))
    hertz, power = (values[(hertz >= 3) & (hertz <= 10)] for values in (hertz, power))
    peak = hertz[power.argmax()]
    return 60 * peak if power[np.abs(hertz - peak) < 0.5].sum() > power.sum() / 3 else np.nan


def pasted(deflections: np.ndarray, rate: float, seconds: float, random: np.random.Generator) -> Recording:
    signal = random.normal(0, 0.01 * np.abs(deflections).max(), round(seconds * RATE) + 2 * REACH + 1)
    times = np.cumsum(random.normal(60 / rate, 1 / rate, round(2 * seconds * rate / 60))) - 30 / rate
    for first in np.rint(RATE * times[times < seconds]).astype(int):
        signal[first : first + 2 * REACH + 1] += random.choice(deflections) * random.uniform(0.85, 1.15)
    return Recording(signal[None], ["EGM"], RATE)


def patients() -> Iterator[tuple[str, Recording, list[Piece]]]:
    """Yield a name, a calibration and the pieces, for the two most regular bipoles of each record."""
    random = np.random.default_rng(0)
    for name, record in records("iafdb").items():
        spans = [record.crop(start, start + PIECE_S) for start in range(5, 5 + PIECES * PIECE_S, PIECE_S)]
        rates = {one: [dominant_rate(span[one], span.rate) for span in spans] for one in record.names[3:]}
        for bipole in sorted(rates, key=lambda one: np.isnan(rates[one]).sum())[:2]:
            stored = ecg2ecg.emulate(
                Recording(record.crop(stop=40)[bipole][None], ["EGM"], record.rate), DEVICE
            )
            signal = stored["EGM"]
            peaks = find_peaks(signal, distance=0.15 * RATE)[0][1:-1]
            cuts = signal[peaks[:, None] + np.arange(-REACH, REACH + 1)] * tukey(2 * REACH + 1)
            usual = cuts[np.argsort(-(np.corrcoef(cuts) > 0.9).sum(axis=1))[:20]]
            pieces = [
                Piece("fibrillation or flutter", rate, stored.crop(span.start, span.stop))
                for span, rate in zip(spans, rates[bipole], strict=True)
            ]
            # Sinus beats are taller than those of an arrhythmia.
            sinus = usual * random.uniform(1, 4)
            pieces += [Piece("sinus", rate, pasted(sinus, rate, PIECE_S, random)) for rate in (55, 75, 110)]
            pieces += [
                Piece("tachycardia", rate, pasted(-usual, rate, PIECE_S, random))
                for rate in (150, 220, 300, 380)
            ]
            yield f"{name} {bipole}", pasted(sinus, 70, 30, random), pieces
