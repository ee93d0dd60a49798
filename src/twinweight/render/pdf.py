"""A Jinja2 template in `reports/` to PDF bytes, with nothing fetched and nothing taken from the clock."""

import base64
import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from twinweight.errors import InputError
from twinweight.render import numbers
from twinweight.resources import REPORTS
from twinweight.stats.methods import METHODS


def render_html(template: str, **context: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(REPORTS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        fixed=numbers.fixed,
        significant=numbers.significant,
        p_value=numbers.p_value,
        percent=numbers.percent,
        thousands=numbers.count,
        method_name=lambda method: METHODS[method].label,
        svg_uri=_svg_uri,
    )
    return environment.get_template(template).render(fonts=_fonts().as_uri(), **context)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Layout makes millions of objects that live to the end, and the garbage collector would keep scanning them."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.freeze()  # with the next line, files them as old without a scan
            gc.unfreeze()
            gc.enable()


def render_pdf(template: str, **context: object) -> bytes:
    return typeset(render_html(template, **context))


@_collector_paused()
def typeset(html: str) -> bytes:
    os.environ["SOURCE_DATE_EPOCH"] = "0"  # embedded font subsets would otherwise carry the time
    try:
        import weasyprint
    except OSError as error:
        raise InputError(
            "WeasyPrint cannot load its system libraries, so no PDF can be written. On Debian or Ubuntu, run: "
            "sudo apt-get install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0"
        ) from error

    class OwnResources(weasyprint.URLFetcher):  # type: ignore[misc]
        def fetch(self, url: str, headers: Any = None) -> Any:
            if not url.startswith(("data:", f"{_fonts().as_uri()}/")):
                raise ValueError(f"a report fetches nothing, but asked for {url}")
            return super().fetch(url, headers)

    document = weasyprint.HTML(string=html, url_fetcher=OwnResources(fail_on_errors=True))
    return bytes(document.write_pdf(pdf_version="1.7", finisher=_open_on_bookmarks))


def unprintable(text: str) -> str:
    """The characters of `text` that the reports' font lacks."""
    from fontTools.ttLib import TTFont

    unusual = sorted(character for character in set(text) if not character.isascii() and character.isprintable())
    with TTFont(_fonts() / "DejaVuSans.ttf", lazy=True) as font:
        known = font.getBestCmap()
        return "".join(character for character in unusual if ord(character) not in known)


def _fonts() -> Path:
    """The DejaVu fonts that Matplotlib installs, so that text and figures match on any system."""
    spec = find_spec("matplotlib")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf"


def _svg_uri(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _open_on_bookmarks(_document: Any, pdf: Any) -> None:
    pdf.catalog["PageMode"] = "/UseOutlines"
