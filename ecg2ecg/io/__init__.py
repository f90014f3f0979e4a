"""Reading and writing recordings. `formats` holds one module for each file format."""

from ecg2ecg.io.finding import find_recordings, recordings_at
from ecg2ecg.io.implant import emulate, read_implant
from ecg2ecg.io.output_folders import check_output_folder
from ecg2ecg.io.reading import open_recording, read, recording_files
from ecg2ecg.io.text import as_text, read_rows
from ecg2ecg.io.writing import open_writer, write

__all__ = [
    "as_text",
    "check_output_folder",
    "emulate",
    "find_recordings",
    "open_recording",
    "open_writer",
    "read",
    "read_implant",
    "read_rows",
    "recording_files",
    "recordings_at",
    "write",
]
