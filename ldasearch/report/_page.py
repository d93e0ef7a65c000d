"""Fill the HTML templates from a certificate."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ldasearch.certificate import Certificate
from ldasearch.certificate._wording import _claim, _notes, _outcome, _phrases
from ldasearch.certificate._wording._summary import remarks
from ldasearch.report import _group_tables, _model_tables
from ldasearch.report._checks import check_certificate
from ldasearch.report._figures import draw_images


def render_page(certificate: Certificate) -> str:
    """Return the whole report, or a warning if the certificate does not verify."""
    if fault := _fault(certificate):
        return _render("unverified.html", certificate, fault=fault)
    images = draw_images(certificate)
    return _render("report.html", certificate, fault=None, images=images)


def render_compact(certificate: Certificate) -> str:
    """Return the fragment that a notebook shows."""
    return _render("compact.html", certificate, fault=_fault(certificate))


def _fault(certificate: Certificate) -> str | None:
    try:
        check_certificate(certificate)
    except ValueError as error:
        return str(error)
    return None


def _render(template: str, certificate: Certificate, **values: Any) -> str:
    state = "unverified" if values["fault"] else certificate.finding
    page = _environment().get_template(template)
    return page.render(c=certificate, state=state, **values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("ldasearch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        say=_phrases,
        outcome=_outcome,
        search=_claim,
        notes=_notes,
        remarks=remarks,
        groups=_group_tables,
        models=_model_tables,
        zip=zip,
    )
    environment.filters["thousands"] = "{:,}".format
    return environment


def _printable(value: Any) -> Any:
    """Show control characters, which escaping lets through; a macro's HTML is done."""
    return value if hasattr(value, "__html__") else _phrases.printable(str(value))
