"""Every stage by the name of its rule. A stage's docstring is what `twinweight run` shows while it runs."""

from collections.abc import Callable

from twinweight.pipeline import analysing, checking, launch, reporting, sealing
from twinweight.pipeline.analysing import Say
from twinweight.pipeline.run import Run

STAGES: dict[str, Callable[[Run, Say], None]] = {
    stage.__name__: stage
    for stage in (
        analysing.plan,
        sealing.environment,
        analysing.validate,
        analysing.diagnose,
        analysing.fit,
        analysing.operating,
        checking.cross_check_python,
        checking.cross_check_r,
        checking.compare,
        reporting.figures,
        reporting.report,
        reporting.exports,
        sealing.manifest,
        launch.verify,
    )
}
