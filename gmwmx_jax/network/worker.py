"""What a worker process does. It imports nothing heavy before it has settled on its cores."""

import io
import os
import pickle
import sys
import threading
from contextlib import suppress
from multiprocessing import spawn
from queue import SimpleQueue
from typing import IO, Any

GREETING = b"gmwmx worker\n"
_HEADER = 8  # bytes, for a message's length


def send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_HEADER))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(_HEADER))
    if not size or len(message := pipe.read(size)) < size:
        raise EOFError
    return message


def main_script() -> dict[str, Any]:
    """How another process can import this one's script, in the terms of `multiprocessing`."""
    main = sys.modules["__main__"]
    if name := getattr(getattr(main, "__spec__", None), "name", None):
        return {"sys_argv": sys.argv, "init_main_from_name": name}
    path = getattr(main, "__file__", None)
    return {"sys_argv": sys.argv} | ({"init_main_from_path": path} if path else {})


class _Unpickler(pickle.Unpickler):
    """Imports the user's script only for a class that it defines. Other scripts need no guard."""

    def __init__(self, message: bytes, script: dict[str, Any]) -> None:
        super().__init__(io.BytesIO(message))
        self._script = script

    def find_class(self, module: str, name: str) -> Any:
        if module in ("__main__", "__mp_main__"):
            spawn.prepare(self._script)  # once: it knows a script that it has imported
            if not hasattr(sys.modules[module], name.partition(".")[0]):
                raise ImportError(f"to reach workers, {name} must be at the top level of a file")
        return super().find_class(module, name)


def serve(number: int, workers: int) -> None:
    """Take the job, and then answer each share with its results. A text in answer is an error."""
    _keep_to_own_cores(number, workers)
    inbox: SimpleQueue[bytes] = SimpleQueue()
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2 if sys.stderr else nothing, 1)  # what is printed must not get among the answers

    def listen() -> None:
        """The pipe closes when the run ends, however it ends."""
        try:
            while True:
                inbox.put(receive(questions))
        finally:
            os._exit(0)

    def take() -> Any:
        return _Unpickler(inbox.get(), script).load()

    threading.Thread(target=listen, daemon=True).start()
    with suppress(OSError):
        try:
            answers.write(GREETING)
            answers.flush()
            script = pickle.loads(inbox.get())
            if set_up := take():
                set_up()
            work = take()
            send(answers, pickle.dumps(None))
            while True:
                send(answers, pickle.dumps(list(work(take()))))
        except BaseException as error:  # a script may call `sys.exit`
            send(answers, pickle.dumps(f"{type(error).__name__}: {error}"))
            threading.Event().wait()  # to exit now could break the pipe before this is read
    os._exit(1)


def _keep_to_own_cores(number: int, workers: int) -> None:
    """Threads that start later inherit them."""
    if hasattr(os, "sched_getaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        with suppress(OSError):
            os.sched_setaffinity(0, cores[number % len(cores) :: workers])
