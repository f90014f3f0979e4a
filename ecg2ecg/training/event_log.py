"""Writing TensorBoard's event files at once, in the thread that logs.

TensorBoard's own writer has a thread behind a queue. On a full disk that thread dies with a traceback, and
if a signal interrupts the queue, closing it waits for two minutes.
"""

import os
import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import FileWriter


class EventFile:
    """Appends each event to the file, which it keeps open no longer than that."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        self.add_event(Event(wall_time=time.time(), file_version="brain.Event:2"))

    def add_event(self, event: Event) -> None:
        try:
            with self.path.open("ab") as file:
                RecordWriter(file).write(event.SerializeToString())
        except OSError as error:
            error.filename = error.filename or str(self.path)
            raise

    def get_logdir(self) -> str:
        return str(self.path.parent)

    def flush(self) -> None:
        """Nothing is ever left to write."""

    close = flush


class DirectWriter(FileWriter):
    """A `FileWriter` on a new `EventFile` in that folder."""

    def __init__(self, folder: str) -> None:
        name = f"events.out.tfevents.{time.time():.0f}.{os.getpid()}.{time.monotonic_ns()}"
        self.event_writer = EventFile(Path(folder, name))
