"""Fill the HTML templates from a certificate."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ldasearch.certificate import Certificate, _wording
from ldasearch.report._attributes import totals_by_attribute
from ldasearch.report._checks import check_certificate
from ldasearch.report._figures import draw_images


def render_page(certificate: Certificate) -> str:
    """Return the whole report, or a warning if the certificate does not verify."""
    if fault := _fault(certificate):
        return _render("unverified.html", certificate, "unverified", fault=fault)
    images = draw_images(certificate)
    return _render("report.html", certificate, _state(certificate), images=images)


def render_compact(certificate: Certificate) -> str:
    """Return the fragment that a notebook shows."""
    fault = _fault(certificate)
    state = "unverified" if fault else _state(certificate)
    return _render("compact.html", certificate, state, fault=fault)


def _fault(certificate: Certificate) -> str | None:
    try:
        check_certificate(certificate)
    except ValueError as error:
        return str(error)
    return None


def _state(certificate: Certificate) -> str:
    if not certificate.certified:
        return "uncertified"
    return "empty" if certificate.identical_decisions else "certified"


def _render(template: str, certificate: Certificate, state: str, **values: Any) -> str:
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
    environment.globals.update(say=_wording, zip=zip, totals=totals_by_attribute)
    environment.filters["thousands"] = "{:,}".format
    return environment


def _printable(value: Any) -> Any:
    """Show control characters, which escaping lets through; a macro's HTML is done."""
    return value if hasattr(value, "__html__") else _wording.printable(str(value))
