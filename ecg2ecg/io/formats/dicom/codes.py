"""DICOM's codes for leads and units (PS3.16, CID 3001)."""

from ecg2ecg.leads import LEADS

# A lead has one number in both schemes: `2:N` in MDC, and `5.6.3-9-N` in SCPECG.
LEAD_NUMBERS = {
    **dict(zip(LEADS, (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8), strict=True)),
    **{"V7": 9, "V8": 66, "V9": 67, "V3R": 11, "V4R": 12, "V5R": 13, "V6R": 14, "X": 16, "Y": 17, "Z": 18},
}
DERIVED_LEAD_NUMBERS = dict(zip(LEADS, (31, 32, 111, 112, 113, 114, 33, 34, 35, 36, 37, 38), strict=True))
MMHG = "mm[Hg]"
