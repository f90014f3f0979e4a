"""The samples of one segment, and their checksums.

The wfdb package decodes all but plain format 16, which is common and not worth importing it and pandas for.
"""

from collections.abc import Iterator

import numpy as np

from ecg2ecg._workarounds import wfdb_segment_reader
from ecg2ecg.errors import DamagedFile, warn
from ecg2ecg.io import limits
from ecg2ecg.io.formats.wfdb.header import BITS, Header
from ecg2ecg.io.labels import distinct_names
from ecg2ecg.io.parts.columns import interleaved

_READ_AHEAD = 2**23  # values that are decoded only to finish the checksums
_STEP = 2**19  # of them at a time


class Segment:
    """A header's signals, which fill `frames` of the record from `offset` on.

    Spans that are read in order are taken off the checksums, which are verified once few samples remain.
    """

    def __init__(self, header: Header, offset: int, frames: int) -> None:
        self._header, self.offset, self.frames = header, offset, frames
        names = distinct_names([signal.label for signal in header.signals])
        self.signals = dict(zip(names, header.signals, strict=True))
        # Many writers leave a checksum at 0. It means nothing without a length, and covers what skew hides.
        checked = [name for name, signal in self.signals.items() if signal.checksum and not signal.skew]
        self._unmatched = {name: self.signals[name].checksum for name in checked if header.frames}
        self._summed = 0

    def physical(self, first: int, last: int) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each channel's name and values. A format's least value marks a gap, except in format 8."""
        digital = self._digital(first, last)
        if self._unmatched:
            self._verify(digital, first, last)
        for name, signal in self.signals.items():
            missing = signal.format != "8" and digital[name] == -(2 ** (BITS[signal.format] - 1))
            yield name, np.where(missing, np.nan, (digital[name] - float(signal.baseline)) / signal.gain)

    def _verify(self, digital: dict[str, np.ndarray], first: int, last: int) -> None:
        if first <= self._summed < last:
            self._add(digital, first, last)
        width = sum(signal.per_frame for signal in self._header.signals)
        if (self.frames - self._summed) * width > _READ_AHEAD:
            return
        for begin in range(self._summed, self.frames, step := _STEP // width + 1):
            end = min(begin + step, self.frames)
            self._add(self._digital(begin, end), begin, end)
        if wrong := [name for name, rest in self._unmatched.items() if rest % 2**16]:
            warn(
                f"The checksum in the header does not match the samples of {', '.join(wrong)}. "
                "The record is damaged or was edited: copy it again."
            )
        self._unmatched = {}

    def _add(self, digital: dict[str, np.ndarray], first: int, last: int) -> None:
        for name in self._unmatched:
            new = digital[name][(self._summed - first) * self.signals[name].per_frame :]
            self._unmatched[name] -= int(new.sum())
        self._summed = last

    def _digital(self, first: int, last: int) -> dict[str, np.ndarray]:
        signals, file = self._header.signals, self._header.signals[0].file
        if {(s.file, s.format, s.per_frame, s.skew, s.offset) for s in signals} == {(file, "16", 1, 0, 0)}:
            _, load = interleaved(self._header.path.with_name(file), "<i2", len(self.signals))
            return dict(zip(self.signals, load(first, last), strict=True))
        return dict(zip(self.signals, self._decoded(first, last), strict=True))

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
                sig_len=self.frames,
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
