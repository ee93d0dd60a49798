# ---- Cells as numbers and as text ------------------------------------------------------------------------------------


class Notation:
    """How a table writes its numbers."""

    def __init__(self, layout: Keys) -> None:
        self.decimal, self.thousands = layout.get("decimal", "."), layout.get("thousands", "")
        self.thousands = self.thousands.replace(" ", " \u00a0\u202f")  # any one of these characters
        digits = f"([0-9]+|[1-9][0-9]{{0,2}}([{self.thousands}][0-9]{{3}})+)" if self.thousands else "[0-9]+"
        self.pattern = f"[+-]?({digits}([{self.decimal}][0-9]*)?|[{self.decimal}][0-9]+)([eE][+-]?[0-9]+)?"
        self.is_number = re.compile(self.pattern).fullmatch

    def with_point(self, number: str) -> str:
        for mark in self.thousands:
            number = number.replace(mark, "")
        return number.replace(self.decimal, ".")

    def doubles(self, cells: Cells) -> Array:
        """The nearest double to each cell, or NaN for one that is no number."""
        if cells.type == pa.string():
            cells = pc.if_else(pc.match_substring_regex(cells, f"^{self.pattern}$"), cells, None)
            for mark in self.thousands:
                cells = pc.replace_substring(cells, mark, "")
            cells = pc.replace_substring(cells, ",", ".") if self.decimal == "," else cells
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)

    def canonical(self, cell: str | float | None) -> str:
        if not isinstance(cell, str):
            return stored_text(cell) or ""
        text = cell.strip(BLANKS)
        if self.is_number(text):
            text = self.with_point(text)
        if match := POINT_ZERO.fullmatch(text):
            return match[1]
        if R_ABBREVIATION.fullmatch(text) and float(text).is_integer():
            return str(int(float(text)))
        return text.lower() if text in ("TRUE", "True", "FALSE", "False") else text


class Column:
    """One column of a table, read as numbers or as text."""

    def __init__(self, name: str, cells: Cells, layout: Keys) -> None:
        self.times = isinstance(cells, Seconds)
        self.name, self.cells, self.notation = name, cells.cells if self.times else cells, Notation(layout)
        if self.cells.type == pa.string() and pc.any(pc.match_substring(self.cells, BAD_BYTE)).as_py():
            raise Stop(f"Column {name} holds bytes that are no character in the file's encoding.")
        listed = layout.get("missing")
        if isinstance(listed, dict):
            listed = next((values for key, values in listed.items() if same_name(key, name, layout)), None)
        self.missing = {"", *map(self.notation.canonical, listed or [])}
        self.marks_may_be_missing = listed is None and layout["format"] in ("csv", "xlsx")

    def numbers(self, keep: Array, strict: bool = True) -> Array:
        """The chosen rows as numbers, with NaN where they are missing. Unless `strict`, other cells are infinite."""
        codes = Notation({}).doubles(pa.array(self.missing, pa.string()))  # such as -99
        parts, missing = [np.empty(0)], self.missing | MARKS
        for start in range(0, len(keep), 500_000):
            cells = self.cells[start : start + 500_000].filter(keep[start : start + 500_000])
            cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
            values = self.notation.doubles(cells)
            if self.times and len(self.missing) > 1:  # the key `missing` may list a time by its text
                listed = pc.is_in(each_distinct(cells, time_text), pa.array(self.missing, pa.string()))
                cells, values = pc.if_else(listed, None, cells), np.where(listed, np.nan, values)
            doubtful = np.flatnonzero(~np.isfinite(values) | np.isin(values, codes))
            texts = each_distinct(cells.take(doubtful), self.notation.canonical).fill_null("")
            absent = pc.is_in(texts, pa.array(missing, pa.string())).to_numpy(zero_copy_only=False)
            if (bad := ~absent & ~np.isfinite(values[doubtful])).any() and strict:
                raise Stop(f'Column {self.name} holds "{texts[int(np.argmax(bad))]}", which is not a number.')
            values[doubtful[absent]], values[doubtful[bad]] = np.nan, np.inf
            parts.append(values)
        return np.concatenate(parts)

    @cached_property
    def distinct(self) -> tuple[Array, Cells, Cells]:
        """Which distinct cell each row holds; those cells; and their canonical texts, null where missing."""
        rows = each_distinct(self.cells, time_text) if self.times else self.cells
        cells = pc.unique(rows)
        texts = [self.notation.canonical(cell) for cell in cells.to_pylist()]
        missing = self.missing
        if self.marks_may_be_missing and not MARKS.isdisjoint(texts):
            others = [cell for cell in cells.to_pylist() if cell and cell not in MARKS]
            if others and all(self.notation.is_number(cell) and not LEADING_ZERO.match(cell) for cell in others):
                missing = missing | MARKS
        which = np.asarray(pc.index_in(rows, cells))
        return which, cells, pa.array([None if text in missing else text for text in texts], pa.string())

    def positions(self, among: Cells) -> Array:
        """Where each row's text stands in a list, or -1."""
        which, _, texts = self.distinct
        return np.asarray(pc.index_in(texts, among).fill_null(-1))[which]

    def levels(self, keep: Array | slice = slice(None)) -> Cells:
        """The sorted texts of the chosen rows, with a null if any is missing."""
        which, _, texts = self.distinct
        return pc.unique(texts.filter(np.bincount(which[keep], minlength=len(texts)) > 0)).sort()

    def matches(self, wanted: list[str | None]) -> Array:
        """Which rows an entry of a `where` selects."""
        which, cells, texts = self.distinct
        words = [self.notation.canonical(value) or None for value in wanted if not isinstance(value, PlanNumber)]
        chosen = np.asarray(pc.is_in(texts, pa.array(words, pa.string())))
        if numbers := [float(value) for value in wanted if isinstance(value, PlanNumber)]:
            plain = pc.invert(pc.match_substring_regex(texts, "^" + LEADING_ZERO.pattern)).fill_null(False)
            chosen = chosen | (np.isin(self.notation.doubles(cells), numbers) & np.asarray(plain))
        return chosen[which]
