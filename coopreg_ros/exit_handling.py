"""What every executable shares: signals, errors and exit status."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from coopreg_ros.errors import CoopregError, RunError

# Set by a launch file to its process id. Launch leaves its children behind when it is terminated.
PARENT = "COOPREG_PARENT"
BROKE_OFF = 1  # exit status
WRONG_INPUT = 2  # exit status
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupt:
    """Notes SIGINT, SIGTERM, SIGHUP and the parent's death, so that a loop can end cleanly."""

    def __init__(self, node: bool = False) -> None:
        self._signalled = self._abrupt = False
        self._parent = int(os.environ.get(PARENT, 0)) or _wrapper_pid(node)
        for number in _SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._note)

    def _note(self, _number: int, _frame: object) -> None:
        self._signalled = True
        if self._abrupt:
            self._abrupt = False
            raise KeyboardInterrupt

    @property
    def requested(self) -> bool:
        """Whether the program should end."""
        return self._signalled or bool(self._parent and os.getppid() != self._parent)

    @contextmanager
    def abrupt(self) -> Iterator[None]:
        """Let a signal break into work that has nothing to clean up."""
        self._abrupt = True
        try:
            if self._signalled:
                raise KeyboardInterrupt
            yield
        finally:
            self._abrupt = False


def _wrapper_pid(node: bool) -> int:
    """Return the id of a parent that only waits for this process, or 0.

    ``ros2 run`` dies of SIGTERM without passing it on, as any Python script around a node does.
    """
    parent = os.getppid()
    with suppress(OSError), open(f"/proc/{parent}/cmdline", "rb") as file:
        words = [os.path.basename(word) for word in file.read().split(b"\0")]
        script = node and words[0].startswith(b"python") and os.getpgid(parent) == os.getpgrp()
        ros2_run = b"ros2" in words[:2] and b"run" in words
        return parent if script or ros2_run else 0
    return 0


def execute(body: Callable[[Interrupt], int], node: bool = False) -> int:
    """Run a program, and return 0 if done, 1 if it broke off, and 2 for wrong input."""
    interrupt = Interrupt(node)
    # The matrices are small, and idle BLAS threads would spin on cores that nodes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        status = body(interrupt)
        sys.stdout.flush()
        return status
    except CoopregError as error:
        print(error, file=sys.stderr)
        return BROKE_OFF if isinstance(error, RunError) else WRONG_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"{error.filename or 'error'}: {error.strerror or error}.", file=sys.stderr)
    except MemoryError:
        print("Out of memory.", file=sys.stderr)
    finally:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return BROKE_OFF
