"""What a column's heading says: its name, its unit, and whether it is a signal at all."""

import re
from typing import NamedTuple

from ecg2ecg.io.labels import millivolts, seconds
from ecg2ecg.leads import is_intracardiac

_SIGNAL_UNITS = r"mm ?hg|cmh2o|k?pa|%|bpm|nu|a\.?u\.?|adu|counts|°c|degc|ohms?|ma"
_STAMP_UNITS = r"samples?|[hms:.]{5,}"
_TIME = r"(elapsed|rel(ative)?|date)?[ _]?time([ _]?stamps?)?|time and date|t|elapsed|clock|zeit|temps|tiempo"
_COUNTER = r"|#|n|nr\.?|no\.?|row|index|idx|unnamed: 0|samples?([ _]?(#|no\.?|number|index|idx|interval))?"
_PERHAPS_AXIS = (
    r"time|stamp|zeit|temp[os]|tijd|sec|sample|index|frame|count|tick|clock|epoch|packet|package|seq"
)
_PRIVATE = r"((patient|subject|record|case)[ _]?)?(id|name)|patient|subject|mrn|date|dob"
_INTERVAL = r"(\d*\.?\d+(?:e-\d\d?)?) ?sec"  # rdsamp's unit for a count of samples


class Column(NamedTuple):
    name: str
    unit: str

    @property
    def role(self) -> str:
        name = self.name.casefold()
        if millivolts(self.unit) or re.fullmatch(_SIGNAL_UNITS, self.unit.casefold()):
            return "signal"
        if self.interval or re.fullmatch(_COUNTER, name):
            return "counter"
        if re.fullmatch(_TIME, name) or seconds(name):
            return "time"
        return "private" if re.fullmatch(_PRIVATE, name) else "signal"

    @property
    def interval(self) -> float | None:
        """The seconds between samples, if the unit states them."""
        match = re.fullmatch(_INTERVAL, self.unit)
        return float(match[1]) if match else None

    @property
    def perhaps_axis(self) -> bool:
        """Whether the column is a clock or a counter, should its values behave like one."""
        hinted = re.search(_PERHAPS_AXIS, self.name.casefold()) and not self.unit
        return self.role == "signal" and bool(hinted or seconds(self.unit))


def is_unit(word: str) -> bool:
    other = re.fullmatch(f"{_SIGNAL_UNITS}|{_STAMP_UNITS}|{_INTERVAL}", word.casefold())
    return bool(millivolts(word) or seconds(word) or other)


def heading(cell: str) -> Column:
    """Part `II (uV)`, `II_uV` or `ABP [mmHg]` into name and unit. `V1(22)` and `Lead V` are only names."""
    cell = re.sub(r"^'(.*)'$|^'(?=\s*[=+\-@])", r"\1", cell)
    if match := re.fullmatch(r"(.*?) ?\[([^\d\[][^\[]*)\]", cell):
        return Column(match[1], match[2])
    bracketed = re.fullmatch(r"(.*?) ?\((?:in )?([^(]+)\)", cell)
    match = bracketed or re.fullmatch(r"(.+?)(?: in |[- _/,:]+)([^- _/,:]{2,}|s)", cell)
    if match and is_unit(match[2]) and not _is_a_site(match[1], match[2], cell):
        column = Column(match[1], match[2])
        if bracketed or column.role != "signal" or not seconds(column.unit):
            return column
    return Column(cell, "")


def _is_a_site(name: str, word: str, cell: str) -> bool:
    """Return whether the last word is the mitral annulus or valve, or the pulmonary artery, and no unit."""
    if word.casefold() in ("ma", "pa"):
        return word not in ("mA", "Pa")
    return cell == f"{name} MV" and is_intracardiac(name)
