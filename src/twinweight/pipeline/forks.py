"""Jobs as forks of one process, which has imported their libraries once. Importing them takes longer than most stages.

A job runs this file as a script. That hands its arguments, folder, environment and streams to a fork, and exits as
the fork does. It imports little, so that it starts at once.
"""

import gc
import json
import os
import select
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress


@contextmanager
def started(program: Sequence[str]) -> Iterator[str]:
    """Start a `program` that calls `serve`, and yield its address. That is empty where a fork is not safe."""
    import subprocess

    if sys.platform != "linux":
        yield ""
        return
    address, null = f"twinweight-{os.urandom(8).hex()}", subprocess.DEVNULL
    with socket.create_server(f"\0{address}", family=socket.AF_UNIX) as listener:
        number = listener.fileno()
        server = subprocess.Popen(
            [*program, str(number)], stdin=subprocess.PIPE, stdout=null, stderr=null, pass_fds=[number]
        )
    with server:
        yield address


def command(address: str) -> list[str]:
    return [sys.executable, "-I", "-S", __file__, address]


def serve(listener_number: int, preparation: Iterator[object], job: Callable[..., int]) -> int:
    """Prepare while no job waits, until standard input closes. Returns in each fork too, with its job's exit code."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    listener, prepared, children = socket.socket(fileno=listener_number), False, []
    while sys.stdin not in (ready := select.select([listener, sys.stdin], [], [], None if prepared else 0)[0]):
        if not ready:
            with suppress(Exception):  # the job that needs a broken library will say so
                prepared = next(preparation, None) is None
            continue
        with listener.accept()[0] as connection:
            if not _same_user(connection):
                continue
            gc.freeze()  # or each fork's collector would scan, and so copy, all that was imported
            if not (child := os.fork()):
                listener.close()
                return _work(connection, job)
            children.append(child)
    listener.close()
    for child in children:
        os.waitpid(child, 0)
    os._exit(0)


def _work(connection: socket.socket, job: Callable[..., int]) -> int:
    for target, stream in enumerate(socket.recv_fds(connection, 1, 2)[1], start=1):
        os.dup2(stream, target)
        os.close(stream)
    with connection.makefile() as request:
        arguments, folder, environment = json.loads(request.readline())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    caller, done = connection.dup(), threading.Event()

    def end_with_caller() -> None:
        caller.recv(1)
        if not done.is_set():
            os._exit(1)

    threading.Thread(target=end_with_caller, daemon=True).start()
    exit_code = job(*arguments)
    done.set()
    connection.sendall(bytes([exit_code]))
    return exit_code


def _same_user(connection: socket.socket) -> bool:
    _, user, _ = memoryview(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)).cast("I")
    return user == os.geteuid()


def _call(address: str, *arguments: str) -> int | str:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the fork gets it too, and says what it interrupted
    with socket.socket(socket.AF_UNIX) as connection, suppress(OSError):
        connection.connect(f"\0{address}")
        if _same_user(connection):
            socket.send_fds(connection, [b"."], [1, 2])
            connection.sendall(json.dumps([arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n")  # noqa: PTH109
            if answer := connection.recv(1):
                return answer[0]
    return "A stage's process was killed, perhaps for lack of memory. Run again."


if __name__ == "__main__":
    sys.exit(_call(*sys.argv[1:]))
