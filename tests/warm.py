"""An interpreter that starts at once: a fork of one that has imported the libraries, but nothing of the product.

Importing them is half of a small study's run. What they read on import (home, locale, fonts) is the test process's, so
a test of such surroundings, of signals or of what gets imported needs `sys.executable`. Linux only.
"""

import functools
import json
import os
import socket
import sys

LIBRARIES = """pandas pandera.pandas pydantic ruamel.yaml yaml typer scipy.stats statsmodels.api matplotlib.figure
    matplotlib.backends.backend_svg weasyprint fontTools.subset pypdfium2 jinja2 snakemake.cli snakemake.workflow"""
SHIM = """\
#!/bin/sh
case "$1" in -I | -c) exec {python} "$@" ;; esac
exec {python} -I -S {client} {address} "$@"
"""
_REAL, _ENVIRONMENT = sys.executable, dict(os.environ)
_HARMLESS = {"PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "PYTEST_CURRENT_TEST"}


def python(environment=None):
    """What stands in for `python [-P] -m MODULE` and `python [-P] SCRIPT`, unless `environment` needs the real one."""
    changed = {name for name, _ in (environment or os.environ).items() ^ os.environ.items()}
    return _started() if sys.platform == "linux" and changed <= _HARMLESS else _REAL


@functools.cache
def _started():
    import atexit
    import shlex
    import subprocess
    import tempfile
    from pathlib import Path

    folder = tempfile.TemporaryDirectory(prefix="warm-")
    shim, address = Path(folder.name, "python"), f"warm-{os.urandom(8).hex()}"
    shim.write_text(SHIM.format(python=shlex.quote(_REAL), client=shlex.quote(__file__), address=address))
    shim.chmod(0o755)
    with socket.create_server(f"\0{address}", family=socket.AF_UNIX) as listener:
        command, options = [_REAL, "-P", __file__, "serve", str(listener.fileno()), shim], {"env": _ENVIRONMENT}
        server = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()], cwd="/", **options)
    atexit.register(lambda: (server.communicate(), folder.cleanup()))
    return str(shim)


def call(address, *arguments):
    streams = [number for number in range(64) if os.path.exists(f"/proc/self/fd/{number}")]  # noqa: PTH110
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(f"\0{address}")
        socket.send_fds(connection, [b"."], streams)
        connection.sendall(json.dumps([streams, arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n")  # noqa: PTH109
        return connection.recv(1)[0]


def serve(number, shim):
    """Returns only in a fork, as the arguments that it must run."""
    import fcntl
    import gc
    import importlib
    import select

    os.environ["OPENBLAS_NUM_THREADS"], sys.modules["hypothesis"] = "1", None
    list(map(importlib.import_module, LIBRARIES.split()))
    gc.freeze()
    listener, callers = socket.socket(fileno=int(number)), {}
    while sys.stdin not in (ready := select.select([listener, sys.stdin, *callers], [], [])[0]):
        for ended in set(ready) - {listener}:
            child, caller = callers.pop(ended)
            with caller:
                caller.sendall(bytes([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) % 256]))
            os.close(ended)
        if listener not in ready:
            continue
        caller = listener.accept()[0]
        if memoryview(caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)).cast("I")[1] != os.geteuid():
            caller.close()
        elif child := os.fork():
            callers[os.pidfd_open(child)] = child, caller
        else:
            received = [
                (fcntl.fcntl(fd, fcntl.F_DUPFD, 100), os.close(fd))[0] for fd in socket.recv_fds(caller, 1, 64)[1]
            ]
            with caller.makefile() as request:
                streams, arguments, folder, environment = json.loads(request.readline())
            for connection in (listener, caller, *(other for _, other in callers.values())):
                connection.close()
            for stream, target in zip(received, streams, strict=True):
                os.dup2(stream, target)
                os.close(stream)
            os.chdir(folder)
            os.environ.clear()
            os.environ.update(environment)
            sys.executable, sys.dont_write_bytecode = shim, "PYTHONDONTWRITEBYTECODE" in environment
            return arguments
    os._exit(0)


def run(arguments):
    import runpy

    arguments = [word for index, word in enumerate(arguments) if index or word != "-P"]
    sys.path[:0] = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    sys.argv = arguments[1:] if arguments[0] == "-m" else arguments
    if arguments[0] == "-m":
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    sys.exit(run(serve(*sys.argv[2:])) if sys.argv[1] == "serve" else call(*sys.argv[1:]))
