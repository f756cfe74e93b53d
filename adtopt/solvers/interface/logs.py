"""Pass a solver's log on to standard error, and keep libraries' chatter out of the user's logging."""

import logging
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO


class LogFile:
    """A file that a solver is writing."""

    def __init__(self, path: Path, reader: TextIO, echo: bool) -> None:
        self.path, self._reader, self._echo = path, reader, echo
        self.text = ""

    def follow(self) -> str:
        """What has been added since the last call. It goes to standard error too, if that was asked for."""
        news = self._reader.read()
        self.text += news
        if news and self._echo:
            print(news, end="", file=sys.stderr, flush=True)
        return news


@contextmanager
def log_file(echo: bool) -> Iterator[LogFile]:
    """An empty log, in a scratch folder of its own."""
    with tempfile.TemporaryDirectory(prefix="adtopt-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "solver.log")
        path.touch()
        with path.open(encoding="utf-8", errors="replace") as reader:
            log = LogFile(path, reader, echo)
            yield log
            log.follow()


@contextmanager
def muted(library: str) -> Iterator[None]:
    """Drop what this thread logs through a library. No level or handler changes, and other threads log on."""
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread or record.name.partition(".")[0] != library

    logger = logging.getLogger(library)
    # A logger's filter does not see its children's records, but the handlers' filters do.
    gates: list[logging.Filterer] = [logger, *logger.handlers, *logging.getLogger().handlers]
    for gate in gates:
        gate.addFilter(passes)
    try:
        yield
    finally:
        for gate in gates:
            gate.removeFilter(passes)
