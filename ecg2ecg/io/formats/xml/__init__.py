"""The resting ECG in XML: GE MUSE, HL7 aECG and Philips."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats.xml import aecg, muse, philips
from ecg2ecg.io.parts.joining import join
from ecg2ecg.io.parts.libraries import guarded
from ecg2ecg.leads import is_intracardiac

_DIALECTS = {"RestingECG": muse, "AnnotatedECG": aecg, "restingecgdata": philips}
_ROOT = rf"<(\w+:)?({'|'.join(_DIALECTS)})\b"
MARK = rf"\A\s*(<\?xml|<!|{_ROOT})"


def holds_signals(path: Path) -> bool:
    with text.open_text(path) as file:
        return bool(re.search(_ROOT, file.read(2**16)))


def read(path: Path, hints: Hints) -> Contents:
    if path.stat().st_size > limits.XML:
        raise InputError(
            f"It is larger than the limit of {limits.XML // 10**6} MB for XML. Export a shorter span."
        )
    with guarded("a kind of XML"):
        root = _parse(path)
        if root.tag not in _DIALECTS:
            raise InputError(
                "Of XML, ecg2ecg reads only GE MUSE, HL7 aECG and Philips. Export one of those, or DICOM."
            )
        leads = _DIALECTS[root.tag].leads(root)
    return join(leads, surface=[lead.labels[0] for lead in leads if not is_intracardiac(lead.labels[0])])


def _parse(path: Path) -> Element:
    """Return the tree, with tags free of their namespace. Nothing that it refers to is opened."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    try:
        with text.open_text(path) as file:
            elements = iterparse(file, events=("start",))
            for count, (_, element) in enumerate(elements):
                limits.check_parts(count)
                element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError(
            "It declares XML entities, which are not expanded. Export it without them."
        ) from None
    except ParseError as error:
        raise DamagedFile(f"Its XML is truncated or damaged at line {error.position[0]}.") from None
    return elements.root
