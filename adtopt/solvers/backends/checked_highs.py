"""A HiGHS instance whose every status is checked, and the care of its pool of threads."""

import os
from collections.abc import Callable
from typing import Any

import highspy

from adtopt.errors import SolverError

_ERROR = highspy.HighsStatus.kError
_NOT_STARTED = (highspy.HighsModelStatus.kNotset, highspy.HighsModelStatus.kLoadError)


def _stop_threads() -> None:
    """Each calling thread has a pool of its own, which the next run starts anew."""
    highspy.Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):  # a child would wait for ever on threads that it does not have
    os.register_at_fork(before=_stop_threads)


class CheckedHighs:
    """It has the methods of `highspy.Highs`, and raises a SolverError where those return an error."""

    def __init__(self) -> None:
        self.unchecked = highspy.Highs()
        self.setOptionValue("output_flag", False)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self.unchecked, name)
        self.__dict__[name] = _checking(member, name) if name.startswith(_CHANGES) else member
        return self.__dict__[name]

    def run(self) -> highspy.HighsModelStatus:
        """Numerical trouble is no error here. It shows in the status that is returned."""
        if self._is_refused():  # as when the pool has another size than the option "threads"
            _stop_threads()
            if self._is_refused():
                raise SolverError(f"HiGHS refused to run ({self._complaint()}); check its options")
        return self.unchecked.getModelStatus()

    def _is_refused(self) -> bool:
        return self.unchecked.run() == _ERROR and self.unchecked.getModelStatus() in _NOT_STARTED

    def _complaint(self) -> str:
        """HiGHS says why only in its log."""
        lines: list[str] = []
        self.setOptionValue("log_to_console", False)
        self.setOptionValue("output_flag", True)
        self.unchecked.cbLogging.subscribe(lambda event: lines.append(event.message))
        self.unchecked.run()
        errors = [" ".join(line.split()[1:]) for line in lines if line.startswith("ERROR")]
        return errors[0] if errors else "it gives no reason"


_CHANGES = ("set", "add", "pass", "change", "delete", "clear", "write")  # how the methods with a status begin


def _checking(method: Callable[..., highspy.HighsStatus], name: str) -> Callable[..., None]:
    def call(*arguments: Any) -> None:
        if method(*arguments) != _ERROR:
            return
        if name == "setOptionValue":
            raise SolverError(
                f'HiGHS refused {arguments[1]!r} for its option "{arguments[0]}"; upgrade highspy'
            )
        if name.startswith("write"):
            raise SolverError(f"HiGHS cannot write {arguments[0]}; check the room in that folder")
        raise SolverError(
            f"HiGHS refused the model, in {name}: it may hold a number beyond 1e15 times the others; "
            "bring its numbers closer to 1"
        )

    return call
