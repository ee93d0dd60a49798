# ---- The analysis set ------------------------------------------------------------------------------------------------


class Study:
    """The plan, each analysis's rules, and the columns of each table that the plan names."""

    def __init__(self, folder: Path, hints_file: Path | None) -> None:
        self.plan = read_plan(folder / "sap.yaml")
        self.rules: dict[str, Rules] = {}
        for analysis in self.plan["analyses"]:
            with within_place(f'Analysis "{analysis["id"]}"'):
                self.rules[analysis["id"]] = rules_of(analysis)
        self.participants: Keys = self.plan["participants"]
        self.id: str = self.participants["id"]
        self.arms: list[str] = [self.participants["control"], *self.participants["treatments"]]
        self.folder, self.hints = folder, json.loads(decode(hints_file.read_bytes())) if hints_file else {}
        self.predictions = {key: hints_file.parent / name for key, name in self.hints.get("predictions", {}).items()}
        self.tables: dict[str, Table] = {}

    def file(self, table: str) -> tuple[Path, Keys]:
        """A table's path and layout."""
        entry = self.plan["tables"][table]
        entry = entry if isinstance(entry, dict) else {"path": entry}
        stated = [*entry.items(), *self.hints.get("tables", {}).get(table, {}).items()]
        return self.folder / entry["path"], {key: value for key, value in stated if value is not None}

    def table_name(self, variable: Keys) -> str:
        return variable.get("table") or self.participants["table"]

    def population_filter(self, analysis: Keys) -> Keys:
        return (analysis.get("population") or self.participants.get("population") or {}).get("where") or {}

    def needed_columns(self, baseline: bool = False) -> dict[str, set[str]]:
        own = {self.id, self.participants["arm"], *(self.participants.get("strata") or [])}
        needed = {self.participants["table"]: own}
        for analysis in self.plan["analyses"]:
            own.update(self.population_filter(analysis))
            variables = [analysis["outcome"], *(analysis.get("covariates") or []), *(analysis.get("subgroups") or [])]
            variables += (analysis.get("missing") or {}).get("auxiliary") or []
            variables += (self.plan.get("baseline") or []) if baseline else []
            if analysis.get("twin") and not analysis["twin"].get("model"):
                variables.append(analysis["twin"])
            for variable in variables:
                columns = needed.setdefault(self.table_name(variable), {self.id})
                columns.update(variable.get("where") or {})
                columns.update(filter(None, map(variable.get, ("column", "mean", "variance", "sd", "draws"))))
        return needed


def passing(table: Table, where: Keys) -> Array:
    """Which rows pass every entry of a `where`."""
    keep = np.ones(len(next(iter(table.values())).cells), dtype=bool)
    for name, wanted in where.items():
        keep &= table[name].matches(wanted if isinstance(wanted, list) else [wanted])
    return keep


class Population:
    """One analysis's participants, in the order of their identifiers, and their values."""

    def __init__(self, study: Study, analysis: Keys) -> None:
        self.study = study
        table = study.tables[study.participants["table"]]
        self.ids = table[study.id].levels(passing(table, study.population_filter(analysis)))
        if self.ids.null_count:
            raise Stop(f"A participant has no {study.id}.")
        self.size = len(self.ids)
        self.owners: dict[Column, Array] = {}

        arm = table[study.participants["arm"]]
        self.arm = self.agreed(arm, pa.array(map(arm.notation.canonical, study.arms), pa.string()))
        if (self.arm < 0).any():
            raise Stop(f"Participant {self.first(self.arm < 0)} is in none of the plan's arms.")
        self.stratum = np.zeros(self.size, dtype=np.int64)
        for name in study.participants.get("strata") or []:
            level = self.agreed(table[name], table[name].levels())
            self.stratum = np.unique(self.stratum * (level.max() + 1) + level, return_inverse=True)[1]

    def first(self, chosen: Array) -> str:
        return self.ids[int(np.argmax(chosen))].as_py()

    def rows(self, table: Table, where: Keys) -> tuple[Array, Array]:
        """Which rows pass and belong to the population, and whose each of those is."""
        ids = table[self.study.id]
        if ids not in self.owners:
            self.owners[ids] = ids.positions(self.ids)
        owner = self.owners[ids]
        keep = passing(table, where) & (owner >= 0)
        return keep, owner[keep]

    def agreed(self, column: Column, levels: Cells) -> Array:
        """The one level that all of a participant's rows hold in the participants' table."""
        keep, owner = self.rows(self.study.tables[self.study.participants["table"]], {})
        level, in_rows = np.empty(self.size, dtype=np.int64), column.positions(levels)[keep]
        level[owner] = in_rows
        if (level[owner] != in_rows).any():
            raise Stop(f"A participant's rows disagree on {column.name}.")
        return level

    def single_rows(self, variable: Keys, key: str, table: Table | None = None) -> tuple[Column, Array, Array]:
        """A variable's column and `rows`, of which no participant may have two."""
        table = table or self.study.tables[self.study.table_name(variable)]
        keep, owner = self.rows(table, variable.get("where") or {})
        if (repeated := np.bincount(owner, minlength=self.size) > 1).any():
            raise Stop(f"Participant {self.first(repeated)} has more than one row for {variable[key]}.")
        return table[variable[key]], keep, owner

    def numbers(self, variable: Keys, key: str = "column", table: Table | None = None) -> Array:
        """Each participant's value, or NaN."""
        column, keep, owner = self.single_rows(variable, key, table)
        values = np.full(self.size, np.nan)
        values[owner] = column.numbers(keep)
        return values

    def levels(self, variable: Keys) -> tuple[Array, list[str]]:
        """The number of each participant's level, or -1; and the levels' names."""
        if not variable.get("cuts"):
            column, keep, owner = self.single_rows(variable, "column")
            level, names = np.full(self.size, -1), column.levels(keep).drop_null()
            level[owner] = column.positions(names)[keep]
            return level, names.to_pylist()
        values, cuts = self.numbers(variable), [float(cut) for cut in variable["cuts"]]
        interval = np.where(np.isnan(values), -1, np.searchsorted(cuts, values, side="right"))
        return interval, [str(number + 1) for number in range(len(cuts) + 1)]

    def twin(self, analysis: Keys) -> tuple[Array, Array]:
        """Each twin's mean and log variance. They are not finite for a participant who has no usable twin."""
        twin, table = analysis["twin"], None
        if twin.get("model"):
            if analysis["id"] not in self.study.predictions:
                raise Stop("The hints name no predictions for its twin model.")
            names = [self.study.id, "outcome", "mean", "variance"]
            table = read_table(self.study.predictions[analysis["id"]], {"format": "csv", "missing": []}, names)
            twin = {"mean": "mean", "variance": "variance", "where": {"outcome": str(twin["outcome"])}}
        with np.errstate(divide="ignore", invalid="ignore"):
            if twin.get("draws"):
                table = self.study.tables[self.study.table_name(twin)]
                keep, owner = self.rows(table, twin.get("where") or {})
                draws = table[twin["draws"]].numbers(keep)
                count = np.bincount(owner, minlength=self.size)
                mean = np.bincount(owner, draws, self.size) / count
                mean += np.bincount(owner, draws - mean[owner], self.size) / count
                squares = np.bincount(owner, (draws - mean[owner]) ** 2, self.size)
                return mean, np.log(squares / np.maximum(count - 1, 0))
            if twin.get("sd"):
                return self.numbers(twin, "mean", table), 2 * np.log(self.numbers(twin, "sd", table))
            return self.numbers(twin, "mean", table), np.log(self.numbers(twin, "variance", table))


@dataclass(frozen=True)
class Trial:
    """The participants of one fit."""

    arms: int
    arm: Array  # 0 is control
    stratum: Array
    outcome: Array
    covariates: list[tuple[Array, bool]]  # values, and whether they are the numbers of levels
    twin_mean: Array | None
    log_variance: Array | None

    def only(self, rows: Array) -> Trial:
        covariates = [(values[rows], categorical) for values, categorical in self.covariates]
        twin = (None, None) if self.twin_mean is None else (self.twin_mean[rows], self.log_variance[rows])
        return Trial(self.arms, self.arm[rows], self.stratum[rows], self.outcome[rows], covariates, *twin)

    def methods(self) -> list[str]:
        with_twin = [] if self.twin_mean is None else ["procova", WEIGHTED]
        return ["unadjusted", *(["ancova"] if self.covariates else []), *with_twin]

    def columns(self, method: str) -> list[Array]:
        """The columns x and m that a method adjusts for."""
        columns: list[Array] = []
        if method != "unadjusted":
            for values, categorical in self.covariates:
                columns += [values == level for level in np.unique(values)[1:]] if categorical else [values]
        return [*columns, self.twin_mean] if method in ("procova", WEIGHTED) else columns


def trial_of(people: Population, analysis: Keys, imputed: bool) -> tuple[Trial, Array]:
    """The analysis set, and which of the population are in it."""
    outcome = people.numbers(analysis["outcome"])
    analysed = imputed | ~np.isnan(outcome)

    def require(present: Array, what: str) -> None:
        if (analysed & ~present).any():
            raise Stop(f"Participant {people.first(analysed & ~present)} has no {what}.")

    covariates = []
    for variable in analysis.get("covariates") or []:
        categorical = switch(variable.get("categorical"))
        values = people.levels(variable)[0] if categorical else people.numbers(variable)
        require(values >= 0 if categorical else ~np.isnan(values), variable["column"])
        covariates.append((values, categorical))
    twin = people.twin(analysis) if analysis.get("twin") else (None, None)
    if analysis.get("twin"):
        require(np.isfinite(twin[0]) & np.isfinite(twin[1]), "usable twin")
    return Trial(len(people.study.arms), people.arm, people.stratum, outcome, covariates, *twin).only(
        analysed
    ), analysed
