"""Philips Sierra ECG XML, versions 1.03 and 1.04, whose compressed leads the library sierraecg decodes."""

import io
from xml.etree.ElementTree import Element, tostring

from ecg2ecg.errors import DamagedFile
from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents
from ecg2ecg.io.parts.libraries import require

_STORED_MS, _RHYTHM_S = 11_000, 10  # The last second holds a calibration pulse.


def leads(root: Element) -> list[Contents]:
    stated = (root.findtext(f".//signalcharacteristics/{tag}") for tag in ("resolution", "signalresolution"))
    microvolts = text.number(next(filter(None, stated), "").strip())
    if not (microvolts and microvolts > 0):
        raise DamagedFile("It has no plain number for its resolution.")
    found = []
    for lead in require("sierraecg", "philips").read_file(io.BytesIO(tostring(root))).leads:
        rate = lead.sampling_freq
        if len(lead.samples) < lead.duration * rate // 1000:
            raise DamagedFile("A lead has fewer samples than are stated.")
        seconds = _RHYTHM_S if lead.duration == _STORED_MS else lead.duration / 1000
        values = lead.samples[: round(seconds * rate)] * microvolts
        found.append(Contents.of_channel(lead.label, "uV", rate, values))
    return found
