"""The samples of one segment, and their checksums.

The wfdb package decodes all but plain format 16, which is common and not worth importing it and pandas for.
"""

import numpy as np

from ecg2ecg._workarounds import wfdb_segment_reader
from ecg2ecg.errors import DamagedFile, warn
from ecg2ecg.io import limits
from ecg2ecg.io.formats.wfdb.header import BITS, Header, Signal
from ecg2ecg.io.labels import distinct_names
from ecg2ecg.io.parts.columns import interleaved

_READ_AHEAD = 2**23  # values that are decoded only to finish the checksums
_STEP = 2**19  # of them at a time


def _physical(digital: np.ndarray, signal: Signal) -> np.ndarray:
    """Return a channel in its unit. A format's least value marks a gap, except in format 8."""
    missing = signal.format != "8" and digital == -(2 ** (BITS[signal.format] - 1))
    return np.where(missing, np.nan, (digital - float(signal.baseline)) / signal.gain)


class Segment:
    """The checksums are summed as spans are read in order, and verified once few samples remain."""

    def __init__(self, header: Header, frames: int) -> None:
        self._header, self._frames = header, frames
        # Many writers leave a checksum at 0. It means nothing without a length, and covers what skew hides.
        self._sums = {
            at: 0 for at, s in enumerate(header.signals) if s.checksum and header.frames and not s.skew
        }
        self._summed = 0
        layouts = {(s.file, s.format, s.per_frame, s.skew, s.offset) for s in header.signals}
        self._is_plain = len(layouts) == 1 and layouts.pop()[1:] == ("16", 1, 0, 0)

    def physical(self, first: int, last: int) -> list[np.ndarray]:
        digital = self._digital(first, last)
        if self._sums:
            self._verify(digital, first, last)
        return list(map(_physical, digital, self._header.signals))

    def _verify(self, digital: list[np.ndarray], first: int, last: int) -> None:
        signals = self._header.signals
        if first <= self._summed < last:
            self._add(digital, first, last)
        width = sum(signal.per_frame for signal in signals)
        if (self._frames - self._summed) * width > _READ_AHEAD:
            return
        while (begin := self._summed) < self._frames:
            end = min(begin + _STEP // width + 1, self._frames)
            self._add(self._digital(begin, end), begin, end)
        names = distinct_names([signal.label for signal in signals])
        if wrong := [names[at] for at, total in self._sums.items() if (total - signals[at].checksum) % 2**16]:
            warn(
                f"The checksum in the header does not match the samples of {', '.join(wrong)}. "
                "The record is damaged or was edited: copy it again."
            )
        self._sums = {}

    def _add(self, digital: list[np.ndarray], first: int, last: int) -> None:
        for at in self._sums:
            self._sums[at] += int(
                digital[at][(self._summed - first) * self._header.signals[at].per_frame :].sum()
            )
        self._summed = last

    def _digital(self, first: int, last: int) -> list[np.ndarray]:
        if not self._is_plain:
            return self._decoded(first, last)
        signals = self._header.signals
        _, load = interleaved(self._header.path.with_name(signals[0].file), "<i2", len(signals))
        return list(load(first, last))

    def _decoded(self, first: int, last: int) -> list[np.ndarray]:
        header = self._header
        file, fmt, per_frame, skew, offset, _, _, initial, *_ = map(list, zip(*header.signals, strict=True))
        begin = 0 if "8" in fmt else first  # Format 8 stores differences.
        limits.check_memory((last - begin + max(skew)) * sum(per_frame))
        try:
            digital = wfdb_segment_reader()(
                file_name=file,
                dir_name=str(header.path.parent.absolute()),
                pn_dir=None,
                fmt=fmt,
                n_sig=len(fmt),
                sig_len=self._frames,
                byte_offset=offset,
                samps_per_frame=per_frame,
                skew=skew,
                init_value=initial,
                sampfrom=begin,
                sampto=last,
                channels=list(range(len(fmt))),
                ignore_skew=False,
            )
        except Exception as error:  # wfdb raises many kinds, down to Exception itself.
            kind = type(error).__name__
            raise DamagedFile(f"Its signals are damaged, or disagree with the header ({kind}).") from None
        return [channel[(first - begin) * count :] for count, channel in zip(per_frame, digital, strict=True)]
