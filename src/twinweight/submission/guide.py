"""The analysis section of the reviewer's guide (ADRG), written from the bundle that it describes."""

from collections.abc import Iterator

from twinweight.audit.claims import claims
from twinweight.audit.manifest import files_in
from twinweight.audit.record import Record
from twinweight.audit.verdict import checked, not_checked
from twinweight.data.tables.formats import FORMATS
from twinweight.errors import counted
from twinweight.plan.analysis import Analysis
from twinweight.plan.variables import Records, condition
from twinweight.render.pdf import render_pdf
from twinweight.render.text import listed
from twinweight.report import wording
from twinweight.report.assurance import amendment_paragraphs, cross_check_verdict, lock_verdict
from twinweight.submission import needs
from twinweight.submission.bundle import CHECKSUMS, GUIDE, Bundle, Dataset


def render_guide(bundle: Bundle) -> bytes:
    record = bundle.record
    expected = claims(record.plan, record.results)  # a rerun is not handed the draws
    return render_pdf(
        "guide.html",
        bundle=bundle,
        record=record,
        study=record.plan.study,
        names={"guide": GUIDE, "checksums": CHECKSUMS},
        results=files_in(bundle.root / bundle.results_folder),
        warnings=[fact for fact, _ in needs.cautions(bundle)],
        expected=len(expected),
        reproduced=list(checked(expected)),
        not_reproduced=list(not_checked(record.plan, in_full=False)),
        verdict=cross_check_verdict(record),
        lock=[lock_verdict(record.provenance.lock), *amendment_paragraphs(record.provenance.lock)],
        datasets=[(dataset, _description(dataset, record)) for dataset in bundle.datasets],
        analyses=[(analysis, list(_definition(analysis, bundle))) for analysis in record.plan.analyses],
        restored={file.bundled: file for file in bundle.restored},
        python_packages=needs.python_packages(record),
        r_packages=needs.r_packages(record),
    )


def _description(dataset: Dataset, record: Record) -> str:
    reading = next((table for table in record.results.tables if table.file == dataset.path), None)
    if reading is None:
        return "No analysis reads it."
    kind = next(kind for name, kind in FORMATS.items() if name == reading.layout["format"])
    title = "a SAS transport file, version 5" if dataset.transport_5 else kind.title
    return f"It is {title}, with {counted(reading.records, 'record')}."


def _definition(analysis: Analysis, bundle: Bundle) -> Iterator[tuple[str, str]]:
    plan, result = bundle.record.plan, bundle.record.results.analysis(analysis.id)
    names = {dataset.path: dataset.name for dataset in bundle.datasets}

    def source(records: Records) -> str:
        return f"{names[plan.tables[records.table or plan.participants.table].path]}{wording.filters(records)}"

    population = plan.population(analysis)
    selected = wording.where(condition(column, values) for column, values in population.where.items())
    yield "Population", f"{population.label}: {source(Records())}{selected}."
    yield "Outcome", f"{analysis.outcome.column} of {source(analysis.outcome)}."
    if twin := analysis.twin:
        given = f"{twin.outcome}, predicted by {twin.model} from" if twin.model else f"{listed(twin.columns)} of"
        yield "Twin", f"{'The mean and variance of the draws in ' * bool(twin.draws)}{given} {source(twin)}."
    yield "Fit", f"{wording.model(result.deciding)} With {wording.errors(analysis)}. {wording.missing_data(analysis)}"
