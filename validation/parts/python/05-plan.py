# ---- The plan --------------------------------------------------------------------------------------------------------
# PyYAML follows YAML 1.1, in which `no` is false, `001` is 1 and `1e-6` is text. So it only parses here: every scalar
# stays the text that was written, and is turned into a number where a number is used.

PLAN_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
LONG_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{16,}")


class PlanNumber(str):
    """An unquoted number of the plan, as it was written."""


class PlanParser(yaml.BaseLoader):
    """Lifts two limits that YAML 1.2 does not have: `{label: Why?}` is legal, and so is an anchor like `&week.24`."""

    def scan_plain(self) -> Any:
        peek = super().peek
        self.peek = lambda index=0: peek(index).replace("?", "_")  # only the search for the scalar's end sees this
        try:
            return super().scan_plain()
        finally:
            del self.peek

    def scan_anchor(self, token: Any) -> Any:
        start, length = self.get_mark(), 1
        while self.peek(length) not in "\0 \t\r\n,[]{}":
            length += 1
        name = self.prefix(length)[1:]
        self.forward(length)
        return token(name, start, self.get_mark())


def decode(raw: bytes, encoding: str = "utf-8", errors: str = "strict") -> str:
    """Text in the encoding that its byte-order mark names, or else in the given one."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    return raw.decode("utf-8-sig" if raw.startswith(codecs.BOM_UTF8) else encoding, errors)


def read_plan(path: Path) -> Keys:
    parser = PlanParser(decode(path.read_bytes()))
    while parser.check_event(yaml.StreamStartEvent, yaml.DocumentStartEvent):
        parser.get_event()
    return plan_value(parser, {})


def plan_value(parser: PlanParser, anchors: Keys) -> Any:
    event = parser.get_event()
    if isinstance(event, yaml.AliasEvent):
        return anchors[event.anchor]
    if event.tag is not None:
        raise Stop(f"The plan has the tag {event.tag}.")
    if isinstance(event, yaml.ScalarEvent):
        value = plan_scalar(event.value) if event.style is None else event.value
    elif isinstance(event, yaml.SequenceStartEvent):
        value = []
        while not parser.check_event(yaml.SequenceEndEvent):
            value.append(plan_value(parser, anchors))
        parser.get_event()
    else:
        own: Keys = {}
        while not parser.check_event(yaml.MappingEndEvent):
            written = getattr(parser.peek_event(), "value", None)
            key = plan_value(parser, anchors) or written  # a column may be called NULL
            if key in own:
                raise Stop(f"The plan repeats the key {key}.")
            own[key] = plan_value(parser, anchors)
        parser.get_event()
        value = own.pop("<<", {}) | own
    if event.anchor is not None:
        anchors[event.anchor] = value
    return value


def plan_scalar(text: str) -> str | None:
    if text in ("null", "Null", "NULL", "~", ""):
        return None
    return PlanNumber(text) if PLAN_NUMBER.fullmatch(text) and not LONG_WHOLE_NUMBER.fullmatch(text) else text


def switch(value: str | None) -> bool:
    """A switch of the plan, which is off unless it is set."""
    if value is not None and value.lower() not in ("true", "false"):
        raise Stop(f"A switch must be true or false, not {value}.")
    return value is not None and value.lower() == "true"


def whole(value: str) -> int:
    return int(value) if value.isdigit() else int(float(value))


# The words that this script knows for each key. Any other stops it, so that no word is taken for another.
CHOICES = {
    "method": ("unadjusted", "ancova", "procova", WEIGHTED),
    "standard_error": ("model", "HC0", "HC1", "HC2", "HC3"),
    "weighting.skedastic_fit": ("log_ols", "gamma_glm"),
    "weighting.negative_slope": ("keep", "unweighted"),
    "hypothesis.benefit": ("higher", "lower"),
    "hypothesis.type": ("superiority", "non_inferiority"),
    "hypothesis.decided_by": ("t_test", "randomization_test", "bootstrap"),
    "missing.method": ("complete_case", "multiple_imputation"),
}


def choice(analysis: Keys, key: str, default: str | None = None) -> str:
    word = reduce(lambda keys, name: (keys or {}).get(name), key.split("."), analysis)
    word = default if word is None else word
    if word not in CHOICES[key]:
        raise Stop(f'`{key}` is "{word or ""}", but this script knows only {", ".join(CHOICES[key])}.')
    return word


@dataclass(frozen=True)
class Rules:
    """How one analysis is fitted and tested."""

    method: str
    standard_error: str
    interactions: bool
    residual_floor: float
    gamma_glm: bool
    converge: bool
    rounds: int
    pretest_alpha: float | None
    drop_negative_slope: bool
    alpha: float
    sides: int
    benefit: int  # 1 if higher outcomes are better, -1 if lower, 0 if the plan does not say
    null_value: float
    decided_by: str
    imputed: bool

    @property
    def tail(self) -> float:
        """The chance that the interval leaves on each side."""
        return self.alpha / self.sides

    def at_most_alpha(self, p: Array) -> Array:
        """A resampled p-value, or Holm's multiple of one, can equal alpha but for rounding."""
        return p <= self.alpha * (1 + 1e-15)


def rules_of(analysis: Keys) -> Rules:
    weighting, hypothesis = analysis.get("weighting") or {}, analysis.get("hypothesis") or {}
    iterations, pretest = weighting.get("iterations", "1"), weighting.get("pretest_alpha")
    benefit = {"higher": 1, "lower": -1}[choice(analysis, "hypothesis.benefit")] if hypothesis.get("benefit") else 0
    side = {"superiority": 1, "non_inferiority": -1}[choice(analysis, "hypothesis.type", "superiority")]
    return Rules(
        method=choice(analysis, "method"),
        standard_error=choice(analysis, "standard_error"),
        interactions=switch(analysis.get("interactions")),
        residual_floor=float(weighting.get("residual_floor", 1e-6)),
        gamma_glm=choice(analysis, "weighting.skedastic_fit", "log_ols") == "gamma_glm",
        converge=iterations == "converge",
        rounds=200 if iterations == "converge" else whole(iterations),
        pretest_alpha=None if pretest is None else float(pretest),
        drop_negative_slope=choice(analysis, "weighting.negative_slope", "keep") == "unweighted",
        alpha=float(analysis["alpha"]),
        sides=whole(hypothesis.get("sides", "2")),
        benefit=benefit,
        null_value=side * benefit * float(hypothesis.get("margin", 0)),
        decided_by=choice(analysis, "hypothesis.decided_by", "t_test"),
        imputed=choice(analysis, "missing.method", "complete_case") == "multiple_imputation",
    )
