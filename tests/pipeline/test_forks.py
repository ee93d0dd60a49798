import os
import subprocess
import sys

import psutil
import pytest

from twinweight.pipeline import forks

SERVER = """
import os, sys, time
from twinweight.pipeline import forks
def job(what):
    print(os.getpid(), os.getcwd(), os.environ.get("MARK"), flush=True)
    if what == "die":
        os.kill(os.getpid(), 9)
    time.sleep(600 * (what == "wait"))
    return 2
sys.exit(forks.serve(int(sys.argv[1]), (1 / n for n in (1, 0)), job))
"""


@pytest.fixture(scope="module")
def command():
    with forks.started([sys.executable, "-c", SERVER]) as address:
        yield forks.command(address)


def test_a_fork_takes_its_callers_place(command, tmp_path):
    env = os.environ | {"MARK": "mine"}
    done = subprocess.run([*command, "end"], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[1:]) == (2, [str(tmp_path), "mine"])


def test_a_fork_that_is_killed_fails_its_job(command):
    done = subprocess.run([*command, "die"], capture_output=True, text=True)
    assert done.returncode == 1 and "was killed" in done.stderr


def test_a_job_that_is_killed_takes_its_fork_along(command):
    with subprocess.Popen([*command, "wait"], stdout=subprocess.PIPE, text=True) as job:
        fork = psutil.Process(int(job.stdout.readline().split()[0]))
        assert fork.pid != job.pid
        job.kill()
        assert job.communicate(timeout=120)[0] == ""  # the pipe closes only when the fork has ended
