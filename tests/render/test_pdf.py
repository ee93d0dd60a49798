"""From a template to PDF bytes."""

import gc
import io
import shutil

import pytest
from pypdf import PdfReader

from twinweight.render import pdf
from twinweight.resources import REPORTS


@pytest.fixture
def render(tmp_path, monkeypatch):
    for name in ("base.html", "base.css"):
        shutil.copy(REPORTS / name, tmp_path)
    monkeypatch.setattr(pdf, "REPORTS", tmp_path)

    def render(body, **context):
        (tmp_path / "page.html").write_text(f'{{% extends "base.html" %}}{{% block body %}}{body}{{% endblock %}}')
        return pdf.render_pdf("page.html", **context)

    return render


def test_text_stays_text(render):
    text = "<b>Zoë</b> &amp; {{ 1 + 1 }} $x$"
    assert text in PdfReader(io.BytesIO(render("<p>{{ text }}</p>", text=text))).pages[0].extract_text()


def test_nothing_is_fetched(render, tmp_path):
    (picture := tmp_path / "picture.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>')
    with pytest.raises(BaseException, match=r"picture\.svg"):
        render(f'<img src="{picture.as_uri()}">')
    assert gc.isenabled()


def test_the_clock_is_not_read(render, monkeypatch):
    first = render("<p>Same</p>")
    monkeypatch.setattr("time.time", lambda: 4e9)
    assert render("<p>Same</p>") == first


def test_characters_without_a_glyph_are_found():
    assert pdf.unprintable("Zoë, γ₁ ≠ Київ\n東京") == "京東"
