# ---- The output ------------------------------------------------------------------------------------------------------

HEADER = ("analysis", "part", "method", "arm", "item", "quantity", "value", "mc_error", "draws")
READING_HEADER = ("table", "column", "kind", "value", "cells", "positions")
INTERVAL = ("estimate", "std_error", "conf_low", "conf_high")


def pick(values: Keys, *names: str) -> Keys:
    return {name: values[name] for name in names}


def cut(values: Keys, rows: slice) -> Keys:
    return {name: value[rows] if np.ndim(value) else value for name, value in values.items()}


def text_cell(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    return "'" + text if re.match(r"'*[-=+@\t\r]", text) else text


def write_rows(out: Path, header: tuple[str, ...], rows: Iterable[Iterable[Any]]) -> None:
    with out.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(chain([header], rows))


@dataclass
class Sheet:
    """One analysis's rows of OUT.csv."""

    analysis: str
    arms: list[str]
    full: bool  # is this the full comparison?
    rows: list[list[str]] = field(default_factory=list)

    def add(
        self,
        part: str,
        method: str,
        values: Keys,
        item: Any = "",
        errors: Any = None,
        draws: Any = "",
        arms: list[str] | None = None,
    ) -> None:
        """Each value is one number, or one for each of the part's arms. Only the script's own draws give `draws`."""
        arms = arms or {"count": self.arms, "mean": self.arms, "weights": [""]}.get(part, self.arms[1:])
        part = f"own_{part}" if draws and self.full else part
        for quantity, value in values.items():
            for index, number in enumerate(np.broadcast_to(value, len(arms))):
                if not np.isfinite(number):
                    raise Stop(f"The {quantity} of {part} ({method}) is not a number.")
                error = f"{errors[quantity][index]:.17g}" if errors and quantity in errors else ""
                labels = map(text_cell, (self.analysis, part, method, arms[index], str(item), quantity))
                self.rows.append([*labels, f"{float(number):.17g}", error, str(draws)])
