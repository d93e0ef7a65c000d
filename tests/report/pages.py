"""Read a report as a person would, without a browser."""

import base64
import re
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

from tests.report.certificates import case


@cache
def page_of(name):
    return case(name).to_html()


class Reading(HTMLParser):
    """The tags, the visible text, the tables and the images of some HTML."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.images, self.tables = set(), [], []
        self._pieces, self._cell_start, self._hidden = [], 0, False
        self.feed(html)
        self.text = self._text_from(0)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self._hidden = tag == "style"
        if tag == "img":
            self.images.append(base64.b64decode(dict(attrs)["src"].partition(",")[2]))
        elif tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("th", "td"):
            self._cell_start = len(self._pieces)

    def handle_endtag(self, tag):
        if tag in ("th", "td"):
            self.tables[-1][-1].append(self._text_from(self._cell_start))

    def handle_data(self, data):
        if not self._hidden:
            self._pieces.append(data)

    def _text_from(self, start):
        return re.sub(r"\s+", " ", "".join(self._pieces[start:])).strip()


def texts_in(svg):
    """Return the lines of text in an SVG image, which must be well-formed."""
    return [node.text for node in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def body_of(name):
    """Return the text that comes before the technical appendix."""
    return Reading(page_of(name).partition('<div id="appendix">')[0]).text


def table_of(name, heading):
    """Return the rows of the first table after a heading."""
    return Reading(page_of(name).split(f">{heading}<", 1)[1]).tables[0]
