# ---- The package's draws ---------------------------------------------------------------------------------------------
# A procedure's statistics are a mapping from the names of the file's columns to a number for each draw.

Statistics = dict[str, Array]


def double(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan if cell == "" else math.inf  # no statistic and no valid draw is infinite


def read_grid(path: Path, first: str, columns: list[str]) -> tuple[list[str], Array]:
    """The first column, and the others as numbers in the order asked for, with NaN where they are empty."""
    if not path.is_file():
        raise Stop(f"{path.name} is absent.")
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = filter(None, csv.reader(file))
        header, labels, numbers = next(rows, []), [], []
        if header[:1] != [first] or sorted(header[1:]) != sorted(columns):
            raise Stop(f"{path.name} does not have the columns that it should: {', '.join([first, *columns[:3]])}, ...")
        for row in rows:
            if len(row) != len(header):
                raise Stop(f"A row of {path.name} has too few or too many cells.")
            labels.append(row[0])
            numbers.append(np.fromiter(map(double, row[1:]), float))
    return labels, np.reshape(numbers, (-1, len(columns)))[:, [header.index(name) - 1 for name in columns]]


def uneven(totals: Array, trials: Array | int, chance: Array | float) -> int:
    """How many of the participants' binomial totals lie too far out in either tail."""
    tails = stats.binom.cdf(totals, trials, chance), stats.binom.sf(totals - 1, trials, chance)
    return int((np.minimum(*tails) < 1e-12).sum())


def excess_repeats(theirs: Array, own: Array, rng: np.random.Generator) -> float:
    """The z for how much more often the package's statistics repeat than the script's own."""
    kept = [each[~np.isnan(each)] for each in (theirs, own)]
    size = min(map(len, kept))
    r, r_own = (int((np.diff(np.sort(rng.choice(each, size, replace=False))) <= 1e-7).sum()) for each in kept)
    return (r - r_own) / math.sqrt(max(r + r_own, 1))


@dataclass(frozen=True)
class Source:
    """Where one analysis's draws are, and the identifiers of the analysed."""

    stem: Path
    ids: Cells


class Draws:
    """A procedure's statistics and sample. `sample` has a row for each draw in `chosen`, and a column a participant."""

    def __init__(self, source: Source, procedure: str, columns: list[str], count: int) -> None:
        self.procedure, self.count = procedure.partition("-")[0], count
        path = Path(f"{source.stem}-{procedure}-statistics.csv")
        labels, values = read_grid(path, "draw", columns)
        if labels != [str(number + 1) for number in range(count)]:
            raise Stop(f"{path.name} does not have the plan's {count} draws in order.")
        if np.isinf(values).any() or (self.procedure == "imputation" and np.isnan(values).any()):
            raise Stop(f"A statistic in {path.name} is not a number.")
        self.statistics: Statistics = dict(zip(columns, values.T, strict=True))

        size = min(count, 40 if self.procedure == "imputation" else 100)
        self.hash = int(hashlib.md5(path.read_bytes(), usedforsecurity=False).hexdigest()[:7], 16)
        self.chosen = (np.arange(size) * count + self.hash % count) // size
        path = Path(f"{source.stem}-{procedure}-sample.csv")
        labels, values = read_grid(path, "id", [str(index + 1) for index in self.chosen])
        ids, row = [text_cell(each) for each in source.ids.to_pylist()], {each: at for at, each in enumerate(labels)}
        if len(labels) != len(ids) or row.keys() != set(ids):
            raise Stop(f"{path.name} does not have the participants that it should.")
        self.sample = values[[row[each] for each in ids]].T

    def differences(self, own: Statistics, at: Array) -> Array:
        """The largest scaled difference in each of the sample's draws `at`."""
        variances = [values for name, values in own.items() if re.fullmatch("effect:.*:variance", name)]
        variance = np.fmax.reduce(variances) if variances else np.ones(len(at))
        floors, largest = {"estimate": np.sqrt(variance), "variance": variance}, np.zeros(len(at))
        for name, values in self.statistics.items():
            mine, theirs = own[name], values[self.chosen[at]]
            scale = np.maximum(np.abs(mine), floors.get(name.rpartition(":")[2], 1))
            refused = np.isnan(mine), np.isnan(theirs)
            difference = np.where(refused[0] | refused[1], refused[0] != refused[1], np.abs(mine - theirs) / scale)
            largest = np.maximum(largest, np.nan_to_num(difference, nan=1, posinf=1))
        return largest

    def z_repeats(self, own: Statistics, options: Keys) -> float:
        """The largest z of the columns. `own` holds the statistics of the script's own draws."""
        rng = generator(options, 4)
        return max(excess_repeats(values, own[name], rng) for name, values in self.statistics.items())

    def check(
        self,
        sheet: Sheet,
        valid: Array,
        refits: dict[str, Refitter],
        compute: Callable[[dict[str, Refitter], Array], Statistics],
        arm: str = "",
    ) -> None:
        """Refit the sample's valid draws. `compute` gives the statistics of some rows of the sample."""
        at, quick, done = np.flatnonzero(valid), np.zeros(len(valid)), 0
        with np.errstate(all="ignore"):
            for size in blocks(len(at), max(refit.size for refit in refits.values())):
                block, done = at[done : done + size], done + size
                quick[block] = self.differences(compute(refits, self.sample[block]), block)
            # A difference may be the batch fits' own rounding, so the careful fit has the last word, worst draw first.
            largest = 0.0
            for draw in np.argsort(-quick)[:, None]:
                if quick[draw[0]] <= max(largest, 1e-10):
                    largest = max(largest, quick[draw[0]])
                    break
                careful: dict[str, Refitter] = {
                    method: CarefulRefitter(each.trial, method, each.rules) for method, each in refits.items()
                }
                largest = max(largest, self.differences(compute(careful, self.sample[draw]), draw)[0])
        counts = {"statistics": self.count, "refitted": len(valid), "invalid": len(valid) - len(at)}
        sheet.add("draws", "", counts | {"largest_difference": largest}, self.procedure, arms=[arm])
