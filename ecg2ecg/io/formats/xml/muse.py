"""GE MUSE: a `Waveform` for the median beat and one for the rhythm, with each lead in base64."""

import base64
import zlib
from xml.etree.ElementTree import Element

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError, warn
from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents
from ecg2ecg.io.labels import millivolts, printable
from ecg2ecg.leads import LEADS, LIMB_LEADS, standard_lead


def leads(root: Element) -> list[Contents]:
    waveforms = {
        _word(waveform, "WaveformType").casefold(): waveform for waveform in root.findall("Waveform")[::-1]
    }
    if not waveforms:
        raise InputError("It has no waveform. Export it from MUSE with the waveforms included.")
    if (waveform := waveforms.get("rhythm")) is None:
        warn("It has no rhythm, so its median beat is read.")
        waveform = next(iter(waveforms.values()))
    rate = _number(waveform, "SampleBase") * 10 ** _number(waveform, "SampleExponent", 0)
    stored = [_lead(lead) for lead in waveform.findall("LeadData")]
    if len(stored) < _number(waveform, "NumberofLeads", 0):
        raise DamagedFile(f"It has {len(stored)} leads, which is fewer than it announces.")
    held = dict(stored)
    if "I" in held and "II" in held and len(held["I"]) == len(held["II"]):
        limbs = {name: one * held["I"] + two * held["II"] for name, (one, two) in LIMB_LEADS.items()}
        stored += [(name, values) for name, values in limbs.items() if name not in held]
    stored.sort(key=lambda lead: LEADS.index(lead[0]) if lead[0] in LEADS else len(LEADS))
    return [Contents.of_channel(name, "mV", rate, values) for name, values in stored]


def _lead(lead: Element) -> tuple[str, np.ndarray]:
    name = standard_lead(label := printable(_word(lead, "LeadID"))) or label
    unit = millivolts(_word(lead, "LeadAmplitudeUnits") or "uV")
    if unit is None or _number(lead, "LeadSampleSize", 2) != 2:
        raise InputError(f"Lead {name} is not in 16-bit voltages, the only kind that is read. Export it so.")
    raw = base64.b64decode(_word(lead, "WaveFormData"))
    if len(raw) != 2 * (stated := _number(lead, "LeadSampleCountTotal", len(raw) // 2)):
        raise DamagedFile(f"Lead {name} has {len(raw) // 2} samples where {stated:.0f} are stated.")
    if _number(lead, "LeadDataCRC32", 0) % 2**32 not in (0, zlib.crc32(raw)):
        warn(f"The checksum of lead {name} does not match its samples. The file is damaged or was edited.")
    if _word(lead, "LeadOff").casefold() == "true":
        warn(f"The cardiograph found lead {name} disconnected.")
    for key in ("LeadTimeOffset", "LeadOffsetFirstSample", "FirstSampleBaseline"):
        if _number(lead, key, 0):
            warn(f"Lead {name} has a {key}, which ecg2ecg does not apply.")
    return name, np.frombuffer(raw, "<i2") * (_number(lead, "LeadAmplitudeUnitsPerBit") * unit)


def _word(parent: Element, tag: str) -> str:
    return parent.findtext(tag, "").strip()


def _number(parent: Element, tag: str, default: float | None = None) -> float:
    value = text.number(word) if (word := _word(parent, tag)) else default
    if value is None or not abs(value) < 1e12:
        raise DamagedFile(f"It has no plain number for {tag}.")
    return value
