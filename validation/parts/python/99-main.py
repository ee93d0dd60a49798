# ---- The study and the command line ----------------------------------------------------------------------------------


def check_study(folder: Path, out: Path, hints: Path | None = None, draws: Path | None = None) -> None:
    study, sheets, evidence = Study(folder, hints), {}, {}
    needed = study.needed_columns(baseline=draws is not None)
    study.tables = {name: read_table(*study.file(name), sorted(names)) for name, names in needed.items()}
    for number, analysis in enumerate(study.plan["analyses"], start=1):
        name = analysis["id"]
        sheets[name] = Sheet(name, study.arms, full=draws is not None)
        with within_place(f'Analysis "{name}"'):
            if deciding := check_analysis(sheets[name], study, analysis, draws / f"draws-{number}" if draws else None):
                evidence[name] = deciding
    for name, values in decisions(study.plan, evidence):
        further = {"p_value": evidence[name].p} if draws else {}
        sheets[name].add("decision", evidence[name].rules.method, values | further)
    write_rows(out, HEADER, (row for sheet in sheets.values() for row in sheet.rows))


def main(arguments: list[str]) -> int:
    try:
        if arguments[:1] == ["--read"] and len(arguments) == 4:
            check_reading(*map(Path, arguments[1:]))
        elif arguments[:1] != ["--read"] and len(arguments) in (2, 3, 4):
            check_study(*map(Path, arguments))
        else:
            raise Stop(
                "Usage: python crosscheck.py STUDY OUT.csv [HINTS.json [DRAWS]], or --read STUDY OUT.csv HINTS.json"
            )
    except ImportError as absent:
        print(f"The Python cross-check needs the package {absent.name}.", file=sys.stderr)
        return 3
    except Exception as problem:  # whatever went wrong, the last line must say so
        reason = str(problem) if isinstance(problem, Stop) else f"{type(problem).__name__}: {problem}"
        print(" ".join(reason.split()), file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    gc.freeze()  # what the imports made is not searched later either
    gc.enable()
    code = main(sys.argv[1:])
    sys.stderr.flush()
    os._exit(code)  # OUT.csv is closed. Python's shutdown is slow, and with Arrow's threads alive it can abort
