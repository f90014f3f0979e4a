"""GE MUSE, HL7 aECG and ISHNE."""

import base64
import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import find_recordings, open_recording, read

DIGITS = {"I": [100, -200, 300], "II": [400, 0, -100]}
SIGNALS = [[0.5, -1, 1.5], [2, 0, -0.5]]


def muse():
    def waveform(kind, digits):
        raws = {name: np.array(values, "<i2").tobytes() for name, values in digits.items()}
        leads = "".join(
            f"<LeadData><LeadSampleCountTotal>{len(raw) // 2}</LeadSampleCountTotal><LeadID>{name}</LeadID>"
            "<LeadAmplitudeUnitsPerBit>5</LeadAmplitudeUnitsPerBit>"
            "<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
            f"<LeadDataCRC32>{zlib.crc32(raw)}</LeadDataCRC32>"
            f"<WaveFormData>\n{base64.b64encode(raw).decode()}\n</WaveFormData></LeadData>"
            for name, raw in raws.items()
        )
        rate = "<SampleBase>50</SampleBase><SampleExponent>1</SampleExponent>"
        return f"<Waveform><WaveformType>{kind}</WaveformType>{rate}{leads}</Waveform>"

    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
        '<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n<RestingECG>'
        f"<Name>JANE MÜLLER</Name>{waveform('Median', {'I': [7]})}"
        f"{waveform('Rhythm', DIGITS)}</RestingECG>"
    )


def sequences(digits, head='<head value="20190314080000.000"/>', code="TIME_ABSOLUTE"):
    parts = [f'<code code="{code}"/><value>{head}<increment value="2" unit="ms"/></value>']
    parts += [
        f'<code code="MDC_ECG_LEAD_{name}"/><value><origin value="0.05" unit="mV"/>'
        '<scale value="5" unit="uV"/>'
        f"<digits>{' '.join(str(value - 10) for value in values)}</digits></value>"
        for name, values in digits.items()
    ]
    inner = "".join(f"<component><sequence>{part}</sequence></component>" for part in parts)
    return f"<component><sequenceSet>{inner}</sequenceSet></component>"


def aecg(*sets):
    beat = f"<derivation><derivedSeries>{sequences({'I': [7]})}</derivedSeries></derivation>"
    series = f'<series><code code="RHYTHM"/>{"".join(sets) or sequences(DIGITS)}{beat}</series>'
    body = f"<name>JANE</name><component>{series}</component>"
    return f'<AnnotatedECG xmlns="urn:hl7-org:v3">{body}</AnnotatedECG>'


def ishne(stated=3, digits=(100, 200, -200, 0, 300, -50)):
    header = bytearray(b"ISHNE1.0".ljust(28, b"\0") + b"JANE".ljust(500, b"\0"))
    struct.pack_into("<4i", header, 10, 6, stated, 522, 528)
    struct.pack_into("<3h", header, 156, 2, 5, 6)
    struct.pack_into("<2h", header, 206, 5000, 10_000)
    struct.pack_into("<h", header, 272, 500)
    return bytes(header) + np.array(digits, "<i2").tobytes()


FILES = {
    "MUSE": muse().encode("latin-1"),
    "MUSE saved again": muse().encode("utf-16"),
    "aECG": aecg().encode(),
    "aECG with a prefix": aecg()
    .replace("<", "<v3:")
    .replace("<v3:/", "</v3:")
    .replace("xmlns", "xmlns:v3")
    .encode(),
    "ISHNE": ishne(),
    "ISHNE that counts all leads": ishne(stated=6),
}


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "ecg").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "ecg"

    return saved


@pytest.mark.parametrize("form", FILES)
def test_the_rhythm_has_the_values_worked_by_hand(saved, form):
    source = open_recording(path := saved(FILES[form]))
    assert (source.rate, source.start, find_recordings(path.parent)) == (500, 0, [path])
    assert_allclose(source.take(0, 3).signals[:2], SIGNALS, atol=1e-12)
    assert_allclose(source.take(2, 3)["II"], [-0.5])


@pytest.mark.parametrize("form", ["MUSE", "aECG", "ISHNE"])
def test_a_damaged_file_gives_a_recording_or_our_error(saved, damage, form):
    damage(saved(FILES[form]))


def test_muse_has_its_other_limb_leads_derived(saved):
    recording = read(saved(muse()))
    assert recording.names == ("I", "II", "III", "aVR", "aVL", "aVF")
    assert_allclose(recording.signals[2:, 0], [1.5, -1.25, -0.5, 1.75])


def test_muse_checks_its_checksums(saved):
    with pytest.warns(InputWarning, match="checksum of lead I "):
        read(saved(muse().replace("ZAA4", "ZQA4")))


@pytest.mark.parametrize(
    "heads",
    [
        [(f'<head value="20190314{time}"/>', "TIME_ABSOLUTE") for time in ("075959.996", "080000.000")],
        [(f'<head value="{time}" unit="ms"/>', "TIME_RELATIVE") for time in (0, 4)],
    ],
)
def test_aecg_columns_keep_their_times(saved, heads):
    recording = read(
        saved(aecg(sequences({"I": [100, 200]}, *heads[0]), sequences({"AVR": [0, 100]}, *heads[1])))
    )
    assert recording.names == ("I", "aVR")
    assert_allclose(recording.signals, [[0.5, 1, np.nan, np.nan], [np.nan, np.nan, 0, 0.5]], atol=1e-12)


def test_a_lead_fault_in_ishne_is_a_gap(saved):
    assert_allclose(read(saved(ishne(1, [-32768, 100]))).signals, [[np.nan], [1]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (muse()[:-20], "truncated or damaged at line"),
        (muse().replace("Total>3", "Total>9"), "3 samples where 9"),
        (aecg(sequences({"I": [1, 2], "II": [1]})), "differ in length"),
        ('<?xml version="1.0"?><CardiologyXML/>', "reads only GE MUSE, HL7 aECG and"),
        (ishne(stated=9), "truncated: it has 3 samples where 9"),
    ],
    ids=range(5),
)
def test_a_fault_is_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))
