"""Mutation testing of `twinweight.stats`: make one small change at a time, and see whether a test notices.

    python validation/evidence/mutation.py [MODULE ...] [--only FILE]

The changes are all those of mutmut's operators. Its own runner leaves out properties and module constants, so this
one applies them, each in the memory of a forked process; no file is changed. A mutant faces only the quick tests in
its own module's test file that reach its function: none that uses R or Hypothesis, or is marked `simulation`.

The score counts every mutant, so one that changes no behaviour is a survivor. Exits with 1 if a whole run scores
below 95%, if `mutation-survivors.toml` does not explain a survivor, or if it explains a mutant that did not survive.
"""

import argparse
import gc
import importlib
import os
import resource
import signal
import sys
import tomllib
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from types import FunctionType

import libcst
import pytest
from libcst.metadata import MetadataWrapper, WhitespaceInclusivePositionProvider
from mutmut.mutation.mutators import mutation_operators

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGE, SOURCE, TESTS = "twinweight.stats", CHECKOUT / "src/twinweight/stats", CHECKOUT / "tests/stats"
EXPLANATIONS = Path(__file__).with_name("mutation-survivors.toml")
LEAST_SCORE, CPU_SECONDS, MEMORY_BYTES = 0.95, 5, 4 * 2**30


@dataclass(frozen=True)
class Mutant:
    name: str
    """The module, the function and the changed line, with the change as ⟦old → new⟧. It holds no line number."""
    function: str | None
    """None outside any function: the change takes effect on import, and faces all of the module's tests."""
    source: str


class Mutants(libcst.CSTVisitor):
    """Collects the mutants of one module. Like mutmut, it leaves annotations and decorators alone."""

    METADATA_DEPENDENCIES = (WhitespaceInclusivePositionProvider,)

    def __init__(self, module):
        self.module, self.source = module, (SOURCE / f"{module}.py").read_text()
        self.found, self.scope, self.names = [], [], Counter()
        self.starts = [0, 0, *(i + 1 for i, character in enumerate(self.source) if character == "\n")]
        self.tree = MetadataWrapper(libcst.parse_module(self.source))
        self.tree.visit(self)

    def on_visit(self, node):
        if isinstance(node, libcst.Annotation | libcst.Decorator):
            return False
        if isinstance(node, libcst.ClassDef | libcst.FunctionDef):
            self.scope.append(node)
        for kind, _, operator in mutation_operators:
            for changed in operator(node) if isinstance(node, kind) else ():
                self.add(node, self.tree.module.code_for_node(changed))
        return True

    def on_leave(self, node):
        if self.scope and node is self.scope[-1]:
            self.scope.pop()

    def add(self, node, new):
        span = self.get_metadata(WhitespaceInclusivePositionProvider, node)
        start, end = (self.starts[at.line] + at.column for at in (span.start, span.end))
        source = self.source[:start] + new + self.source[end:]
        place = ".".join([self.module, *(outer.name.value for outer in self.scope)])
        before, after = (self.source[:start].rpartition("\n")[2], self.source[end:].partition("\n")[0])
        old = self.source[start:end]
        name = f"{place}: {difference(before + old + after, before + new + after)}"
        self.names[name] += 1
        functions = [outer.name.value for outer in self.scope if isinstance(outer, libcst.FunctionDef)]
        repeat = f" #{self.names[name]}" if self.names[name] > 1 else ""
        self.found.append(Mutant(name + repeat, functions[0] if functions else None, source))


def shared_start(left, right):
    return sum(1 for _ in takewhile(bool, map(str.__eq__, left, right)))


def difference(old, new, context=3):
    """The words that differ, between a few of their neighbours."""
    old, new = old.split(), new.split()
    head = shared_start(old, new)
    tail = shared_start(old[head:][::-1], new[head:][::-1])
    was, now = (" ".join(words[head : len(words) - tail]) for words in (old, new))
    return " ".join([*old[:head][-context:], f"⟦{was} → {now}⟧", *old[len(old) - tail :][:context]])


def install(module, code):
    """Run `code` as `module`, and point everything that was imported from it at the new objects."""
    namespace = vars(module)
    before = dict(namespace)
    exec(code, namespace)
    users = [vars(user) for name, user in sys.modules.items() if name.startswith((PACKAGE, "tests.stats"))]
    for name, old in before.items():
        new = namespace[name]
        if new is old:
            continue
        # A test's parameters may hold the old function, or an instance of the old class.
        if isinstance(old, FunctionType):
            old.__code__, old.__defaults__, old.__kwdefaults__ = new.__code__, new.__defaults__, new.__kwdefaults__
        elif isinstance(old, type):
            for key, member in vars(new).items():
                if not key.startswith("__"):
                    setattr(old, key, member)
        for user in users:
            if name in user and user[name] is old:
                user[name] = new


def run(test):
    """Raises if the test fails. Going round pytest's reports saves most of a mutant's time."""
    test._initrequest()
    test.session._setupstate.setup(test)
    test.runtest()
    test.session._setupstate.teardown_exact(None)


def functions_reached(test, module):
    reached = set()
    sys.settrace(lambda frame, *_: reached.add(frame.f_code.co_name) if frame.f_globals is vars(module) else None)
    try:
        run(test)
    finally:
        sys.settrace(None)
    return reached


def verdict(module, source, tests):
    """The outcome, and the test that failed if one did."""
    code = compile(source, module.__file__, "exec", dont_inherit=True)
    if not (child := os.fork()):
        status = 255
        try:
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
            install(module, code)
            for position, test in enumerate(tests, start=1):
                status = min(position, 255)
                run(test)
            status = 0
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status == -signal.SIGPROF:
        return "timed out", None
    return "killed" if status else "survived", tests[status - 1] if 0 < status < 255 else None


class Campaign:
    """A pytest plugin that takes over once the tests are collected."""

    def __init__(self, modules, only):
        self.modules, self.only, self.outcomes = modules, only, {}

    def pytest_runtestloop(self, session):
        if session.testsfailed:
            raise session.Interrupted("the tests could not be collected")
        quick = [
            test
            for test in session.items
            if "rscript" not in test.fixturenames
            and not test.get_closest_marker("simulation")
            and not hasattr(test.obj, "hypothesis")
        ]
        warnings.simplefilter("ignore")
        for name in self.modules:
            self.mutate(name, [test for test in quick if test.path.stem == f"test_{name}"])
        return True

    def mutate(self, name, tests):
        module, mutants = importlib.import_module(f"{PACKAGE}.{name}"), Mutants(name)
        reached = {test: functions_reached(test, module) for test in tests}
        gc.freeze()  # or a collection in the child would copy every page
        if not tests or verdict(module, mutants.source, tests)[0] != "survived":
            raise RuntimeError(f"{name} needs quick tests that pass unchanged, in test_{name}.py")
        kills, outcomes = defaultdict(Counter), Counter()
        for mutant in mutants.found:
            if self.only is not None and mutant.name not in self.only:
                continue
            faced = [test for test in tests if mutant.function is None or mutant.function in reached[test]]
            faced.sort(key=lambda test: -kills[mutant.function][test])
            outcome, killer = verdict(module, mutant.source, faced)
            kills[mutant.function][killer] += 1
            self.outcomes[mutant.name] = outcome
            outcomes[outcome] += 1
        print(f"{name:<14}{outcomes.total():>5} mutants{outcomes['survived']:>4} survived", flush=True)


def main():
    modules = sorted(path.stem for path in SOURCE.glob("[!_]*.py"))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("modules", nargs="*", metavar="MODULE", help="the modules to mutate; by default, all")
    parser.add_argument("--only", type=Path, metavar="FILE", help="retry only the mutants named there, one a line")
    arguments = parser.parse_args()
    if unknown := set(arguments.modules) - set(modules):
        parser.error(f"no module {', '.join(sorted(unknown))}. Choose from {', '.join(modules)}.")
    modules, only = arguments.modules or modules, arguments.only and set(arguments.only.read_text().splitlines())

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # threads do not survive a fork
    sys.path.insert(0, str(CHECKOUT / "src"))
    campaign, files = Campaign(modules, only), [str(TESTS / f"test_{name}.py") for name in modules]
    if pytest.main([*files, "-qq", "-s", "--assert=plain", "-p", "no:cacheprovider"], plugins=[campaign]):
        return 1
    if not campaign.outcomes:
        parser.error("no mutant has one of those names")

    groups = tomllib.loads(EXPLANATIONS.read_text())["survivors"]
    explained = {name for group in groups if group["why"] for name in group["mutants"]}
    survivors = [name for name, outcome in campaign.outcomes.items() if outcome == "survived"]
    tried = {name for name in explained if name.partition(":")[0].partition(".")[0] in modules}
    problems = {
        "Survivors without an explanation": [name for name in survivors if name not in explained],
        "Explained, but killed or gone": sorted((tried if only is None else tried & only) - set(survivors)),
    }
    for heading, names in problems.items():
        if names:
            print(f"\n{heading}:", *names, sep="\n")
    counts = Counter(campaign.outcomes.values())
    score = 1 - len(survivors) / counts.total()
    print(
        f"\nScore {score:.2%}: of {counts.total():,} mutants, {counts['killed']:,} failed a test, "
        f"{counts['timed out']} ran out of time and {len(survivors)} survived."
    )
    whole = only is None and not arguments.modules
    return int((whole and score < LEAST_SCORE) or any(problems.values()))


if __name__ == "__main__":
    sys.exit(main())
