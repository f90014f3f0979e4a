import random
import warnings

import pytest

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import read, recording_files

CARDIOLAB_INF = """Patient = DOE, JANE
Date = 3/14/2019 11:49:37 AM
Number of Channel = 4
Points for Each Channel = 3
Data Sampling Rate = 977 points/second
Units: mmHg for pressure and mV for all others
Channel Number  Channel Label
1              I
75              RV d
77              RV d
101              P1
"""
LABSYSTEM = """[Header]
Channels exported: 2
Samples per channel: 3
Start time: 15:09:20
Sample Rate: 2000Hz
Channel #:   1
Label: V1
Range: 5mv 
High: 1kHz
Sample rate: 2000Hz
Scale: -7
Channel #:   2
Label: HIS d
Range: .5mv 
Sample rate: 2000Hz
Scale: -4

[Data]
16384,-32768
0,8192
-8192,0
"""  # noqa: W291
CARTO = """ECG_Export_4.0
Raw ECG to MV (gain) = 0.003000
Unipolar Mapping Channel=M1 Bipolar Mapping Channel=M1-M2 Reference Channel=V1
V1(22)    M1-M2(115)  aVL(171)
       100       -10         1
       200       -20         2
"""
WORKMATE = """NAME=DOE, JANE
ID #=31415
Date=14/03/2019
Time=08:00:00
SAMPLE RATE=2000 Hz
SIGNAL RESOLUTION=78 nV/LSB
I.Session 2 - Page 1.1.TXT,1,90,.5  Hz,100 Hz,White,ECG,,
CS  1-2.Session 2 - Page 1.2.TXT,1,180,30 Hz,300 Hz,Lt Green,JBox,32,31
I.Session 2 - Page 2.1.TXT,2,90,.5  Hz,100 Hz,White,ECG,,-
CS  1-2.Session 2 - Page 2.2.TXT,2,180,30 Hz,300 Hz,Lt Green,JBox,22,21
"""
# The main file of each set comes first.
EXPORTS = {
    "cardiolab": {
        "a.inf": CARDIOLAB_INF,
        "a.txt": "0.1 -2.047 0.5 80.0 \n0.2 1.0 0.6 90.5 \n0.3 0.0 0.7 99.0 \n",
    },
    "labsystem": {"b.txt": LABSYSTEM},
    "carto": {"c.txt": CARTO},
    "workmate": {
        "Session 2 Information.TXT": WORKMATE,
        "I.Session 2 - Page 1.1.TXT": "1000\n-2000\n",
        "I.Session 2 - Page 2.1.TXT": "1000\n-2000\n",
        "CS  1-2.Session 2 - Page 1.2.TXT": "10\n20\n",
        "CS  1-2.Session 2 - Page 2.2.TXT": "30\n40\n",
    },
}


@pytest.fixture
def export(tmp_path):
    """Write a small export of a recording system, with `change` applied to its text; return its files."""

    def export(system, change=lambda text: text, encoding="utf-8"):
        for name, text in EXPORTS[system].items():
            (tmp_path / name).write_bytes(change(text).encode(encoding))
        return [tmp_path / name for name in EXPORTS[system]]

    return export


SPLINTERS = [
    b"",
    b"\n",
    b",",
    b";",
    b" ",
    b'"',
    b"-",
    b".",
    b"0",
    b"\0",
    b"\xff",
    b"nan",
    b"inf",
    b"1e999",
    b"9" * 12,
]


def mutate(raw, generator):
    for _ in range(generator.randint(1, 3)):
        at = generator.randrange(len(raw) + 1)
        if generator.random() < 0.5 and at < len(raw):
            raw = raw[:at] + bytes([raw[at] ^ 1 << generator.randrange(8)]) + raw[at + 1 :]
            continue
        splinter = generator.choice([*SPLINTERS, generator.randbytes(1)])
        raw = (
            raw[:at]
            + splinter
            + raw[at + generator.choice([0, 1, len(splinter), len(splinter), 20, len(raw)]) :]
        )
    return raw


@pytest.fixture
def damage():
    """Cut, flip and splice the files of a set: each time a recording, or our error without the patient."""

    def damage(path, **hints):
        files, generator = recording_files(path), random.Random(0)
        assert read(path, **hints).samples
        for _ in range(100):
            file = generator.choice([files[0], *files])
            intact = file.read_bytes()
            file.write_bytes(mutate(intact, generator))
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                try:
                    assert read(path, **hints).samples
                except InputError as error:
                    assert "JANE" not in str(error)
            file.write_bytes(intact)

    return damage
