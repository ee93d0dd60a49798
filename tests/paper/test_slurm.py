"""The paper's cells and a study through a real one-node Slurm, in a temporary folder and on loopback."""

import ipaddress
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.pipeline.driving import contents, events, run_stages
from tests.studies import write_study
from twinweight.resources import WORKFLOW

pytestmark = [pytest.mark.xdist_group("slurm"), pytest.mark.slow]

SYSTEM_PATH = f"{os.environ['PATH']}:/usr/sbin"
CLIENTS = ("sacct", "sacctmgr", "sbatch", "scancel", "scontrol", "sinfo", "squeue", "srun", "sshare")
# Slurm's daemons bind to the address of the host's name, so they get a namespace in which that name is localhost.
AS_LOCALHOST = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "sh"]

CONFIGURATION = """\
ClusterName=twinweight
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=localhost Default=YES State=UP
"""


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


def wait_until(condition, home):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, "\n".join(log.read_text() for log in home.glob("*.log"))
        time.sleep(0.2)


@contextmanager
def daemon(home, name, *arguments):
    with (home / f"{name}.log").open("w") as log:
        environment = {"PATH": SYSTEM_PATH, "SLURM_CONF": str(home / "slurm.conf")}
        process = subprocess.Popen([*AS_LOCALHOST, name, *arguments], env=environment, cwd=home, stdout=log, stderr=log)
    try:
        yield psutil.Process(process.pid)
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def slurm():
    """Yields `client(name, *arguments)` and the environment in which Slurm's commands reach the test's cluster."""
    if not all(shutil.which(name, path=SYSTEM_PATH) for name in ("munged", "slurmctld", "slurmd", *CLIENTS)):
        pytest.skip("Slurm is not installed: apt-get install slurmctld slurmd slurm-client munge")
    if os.geteuid() != 0 or subprocess.run([*AS_LOCALHOST, "true"], check=False).returncode:
        pytest.skip("starting Slurm takes root, and the right to make a namespace")
    if Path("/etc/slurm/slurm.conf").exists():
        pytest.skip("this machine belongs to a Slurm cluster already")
    with ExitStack() as stack:
        # Not under pytest's folder, whose name can be too long for a socket's.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        home.chmod(0o755)
        for folder in ("state", "spool", "bin"):
            (home / folder).mkdir()
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, ports=free_ports()))
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(secrets.token_bytes(128))
        for name in CLIENTS:  # the executor clears SLURM_ variables, so each client sets its own
            wrapper = home / "bin" / name
            wrapper.write_text(f'#!/bin/sh\nSLURM_CONF="{home}/slurm.conf" exec "{shutil.which(name)}" "$@"\n')
            wrapper.chmod(0o755)

        def client(name, *arguments):
            return subprocess.run([home / "bin" / name, *arguments], capture_output=True, text=True, check=False).stdout

        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        stack.enter_context(
            daemon(home, "munged", "-F", *(f"--{flag}={home}/munge.{end}" for flag, end in files.items()))
        )
        wait_until((home / "munge.socket").exists, home)
        servers = [stack.enter_context(daemon(home, name, "-D")) for name in ("slurmctld", "slurmd")]
        wait_until(lambda: client("sinfo", "--noheader", "--format=%T").strip() == "idle", home)
        stack.callback(wait_until, lambda: not client("squeue", "--noheader"), home)
        stack.callback(client, "scancel", "--partition=main")
        listening = [c.laddr.ip for server in servers for c in server.net_connections() if c.status == "LISTEN"]
        assert len(listening) == 2 and all(ipaddress.ip_address(address).is_loopback for address in listening)
        yield client, os.environ | {"PATH": f"{home}/bin:{os.environ['PATH']}"}


ON_SLURM = [
    *("--profile", WORKFLOW / "profiles" / "slurm", "--slurm-no-account", "--slurm-status-command=squeue"),
    *("--slurm-init-seconds-before-status-checks=3", "--seconds-between-status-checks=1"),
]


def states(client):
    """Of every job that the cluster has had, oldest first."""
    return client("squeue", "--noheader", "--states=all", "--sort=i", "--format=%T").split()


def test_slurm_gives_the_bytes_of_a_local_run(slurm, tmp_path):
    client, environment = slurm
    earlier = len(states(client))

    def outputs(name, jobs, *options):
        folder = tmp_path / name
        folder.mkdir()
        (folder / "Snakefile").write_text(f"include: {str(WORKFLOW / 'Snakefile')!r}\n")
        config = ["--config", "paper_grid=small", "paper_trials=100", f"paper_jobs={jobs}"]
        command = [sys.executable, "-m", "snakemake", "paper", *options, *config]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return {file: (folder / "paper" / file).read_bytes() for file in ("cells.csv", "results.json", "report.pdf")}

    clustered = outputs("cluster", 2, *ON_SLURM)
    assert states(client)[earlier:] == ["COMPLETED"] * 2
    assert clustered == outputs("local", 1, "--cores=1")


def test_a_studys_heavy_stages_go_to_slurm_and_give_the_same_bytes(slurm, tmp_path):
    client, environment = slurm
    earlier, study = len(states(client)), write_study(tmp_path / "cluster")
    (study / "Snakefile").write_text(f"include: {str(WORKFLOW / 'Snakefile')!r}\n")
    command = [sys.executable, "-m", "snakemake", "all", *ON_SLURM, "--set-threads", "fit=2"]
    done = subprocess.run(command, cwd=study, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert states(client)[earlier:] == ["COMPLETED"] * 4
    assert events(study) == ["started", "finished"]
    assert contents(study / "results") == contents(run_stages(write_study(tmp_path / "local")).folders.results)
