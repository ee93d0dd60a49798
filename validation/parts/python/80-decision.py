# ---- The decision ----------------------------------------------------------------------------------------------------


def dunnett(thresholds: Array, correlation: Array, df: int, sides: int) -> Array:
    """The chance that the most extreme of several correlated t statistics exceeds each threshold, to 1e-5.

    This is Genz's integral over scrambled Sobol' points. The shared control makes the correlation nearly that of one
    common factor. With that factor and the t's scale as the first two coordinates, little depends on the others.
    """
    arms = len(correlation)
    loading = np.full(arms, math.sqrt(0.5))
    for _ in range(100):  # principal-axis factoring
        values, vectors = np.linalg.eigh(correlation - np.diag(1 - loading**2))
        loading = vectors[:, -1] * math.sqrt(max(values[-1], 0))
    loading /= math.sqrt(max(1, 1.001 * loading @ np.linalg.solve(correlation, loading)))  # the rest must be a variance
    rest = np.linalg.cholesky(correlation - np.outer(loading, loading))

    def chances(points: Array, limits: Array) -> Array:
        points = points.T + 2.0**-31  # the middle of each cell, and so never 0
        common, scale = special.ndtri(points[0]), np.sqrt(special.chdtri(df, points[1]) / df)
        inside, normals = np.ones((len(limits), len(scale))), np.empty((arms, len(scale)))
        for chance, limit in zip(inside, limits, strict=True):
            for j in range(arms):
                centre = loading[j] * common + rest[j, :j] @ normals[:j]
                low = special.ndtr((-limit * scale - centre) / rest[j, j]) if sides == 2 else 0
                width = special.ndtr((limit * scale - centre) / rest[j, j]) - low
                chance *= width
                normals[j] = special.ndtri(np.clip(low + points[2 + j] * width, 1e-16, 1 - 1e-16))
        return 1 - inside.mean(axis=1)

    scrambles = [stats.qmc.Sobol(arms + 2, rng=seed) for seed in range(8)]
    sums, counts = np.zeros((len(scrambles), len(thresholds))), np.zeros(len(thresholds))
    going = np.ones(len(thresholds), dtype=bool)
    for doubling in range(10):
        for _ in range(2 ** max(doubling - 1, 0)):
            sums[:, going] += [chances(scramble.random(2048), thresholds[going]) for scramble in scrambles]
            counts[going] += 1
        error = (sums / counts).std(axis=0, ddof=1) / math.sqrt(len(scrambles))
        going &= error > 2e-6
        if not going.any():
            break
    if error.max() > 1e-5:
        raise Stop("Dunnett's integral does not converge.")
    return (sums / counts).mean(axis=0)


@dataclass(frozen=True)
class Evidence:
    """What an analysis's deciding test says about each treatment."""

    rules: Rules
    fit: Fit | None  # if the p-value is that of one fit's t test
    t: Array
    p: Array

    @property
    def wrong_side(self) -> Array:
        return (self.rules.benefit != 0) & (self.rules.benefit * self.t <= 0)

    @property
    def nominal_verdict(self) -> Array:
        return self.rules.at_most_alpha(self.p) & ~self.wrong_side


def adjusted_p(method: str, family: list[Evidence]) -> Array:
    rules = family[0].rules
    harm = np.concatenate([each.wrong_side for each in family]) & (rules.sides == 2)
    p = np.where(harm, 1, np.concatenate([each.p for each in family]))
    if method == "co_primary":
        return np.full(len(p), p.max())
    if method == "fixed_sequence":
        return np.maximum.accumulate(p)
    if method == "holm":
        order = np.argsort(p)
        return np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)))[np.argsort(order)]
    if method != "dunnett" or len(family) != 1:
        raise Stop(f"No {method} family of {len(family)} analyses is defined.")
    only = family[0]
    if only.fit is None:
        raise Stop("Dunnett's test needs the t test of one fit.")
    thresholds = np.abs(only.t) if rules.sides == 2 else rules.benefit * only.t
    chance = dunnett(thresholds, only.fit.correlation, only.fit.df, rules.sides)
    return np.clip(chance, p, np.minimum(1, len(p) * p))  # one test's and Bonferroni's p-values bound it


def decisions(plan: Keys, evidence: dict[str, Evidence]) -> Iterator[tuple[str, Keys]]:
    """The verdicts of the analyses in `evidence`, which without DRAWS lacks those whose p-value is random."""
    families = plan.get("multiplicity") or []
    in_a_family = {name for family in families for name in family["analyses"]}
    for name, each in evidence.items():
        if name not in in_a_family:
            yield name, {"verdict": each.nominal_verdict}
    earlier, gate_open = 0.0, True
    for family in families:
        names = family["analyses"]
        if not set(names) <= set(evidence):
            return
        members = [evidence[name] for name in names]
        p = np.maximum(adjusted_p(family["method"], members), earlier)
        met = members[0].rules.at_most_alpha(p) & ~np.concatenate([each.wrong_side for each in members])
        verdict = np.where(gate_open, met, -1)
        if family["method"] == "fixed_sequence" and not met.all():
            verdict[np.argmin(met) + 1 :] = -1
        earlier, gate_open = p.max(), gate_open and met.all()
        for name, verdicts, adjusted in zip(names, np.split(verdict, len(names)), np.split(p, len(names)), strict=True):
            yield name, {"verdict": verdicts, "p_adjusted": adjusted}
