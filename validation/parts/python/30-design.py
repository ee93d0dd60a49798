# ---- The design ------------------------------------------------------------------------------------------------------
# No result depends on the origin or unit of a column, nor on which linear combinations of x and m are used. So the
# outcome is standardized and the columns are made orthogonal first, which keeps rounding far below the tolerance.


def standardized(values: Array) -> tuple[Array, float, float]:
    """(values - origin) / unit, with mean 0 and mean square 1; the origin; and the unit."""
    values = np.asarray(values, dtype=float)
    if values.min() == values.max():
        return np.zeros(len(values)), float(values[0]), 1.0
    origin = values.mean()
    rest = (values - origin).mean()  # what rounding left of the mean
    centred = values - origin - rest
    unit = linalg.norm(centred) / math.sqrt(len(values))
    return centred / unit, origin + rest, unit


def orthogonal(columns: list[Array], n: int, drop_redundant: bool = False) -> Array:
    """Centred, orthogonal vectors of mean square 1 that span the columns, one a row (Gram-Schmidt, done twice)."""
    basis, kept = np.empty((len(columns), n)), 0
    for column in columns:
        rest = standardized(column)[0]
        for _ in range(2):
            rest = rest - rest.mean() - (basis[:kept] @ rest / n) @ basis[:kept]
        left = math.sqrt(rest @ rest / n)
        if left >= 1e-7:
            basis[kept] = rest / left
            kept += 1
        elif not drop_redundant:
            raise Refused("A covariate is constant, or a combination of the others.")
    return basis[:kept]


def design(arm: Array, arms: int, x: Array, interactions: bool) -> Array:
    """The design V, transposed: 1, the treatment indicators, x, and each indicator times x.

    `arm` is (..., n) and the centred `x` is (..., columns, n), where ... is nothing, or an axis of draws.
    """
    treated = [(arm == treatment)[..., None, :] for treatment in range(1, arms)]
    parts = [np.ones((1, arm.shape[-1])), *treated, x, *([w * x for w in treated] if interactions else [])]
    draws = np.broadcast_shapes(arm.shape[:-1], x.shape[:-2])
    return np.concatenate([np.broadcast_to(part, draws + part.shape[-2:]) for part in parts], axis=-2)


def contrasts(arms: int, k: int) -> Array:
    """A row for each treatment's effect, and then one for each arm's adjusted mean."""
    means = np.eye(arms, k)
    means[:, 0] = 1
    return np.vstack([np.eye(arms, k)[1:], means])
