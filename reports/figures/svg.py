"""A panel as SVG that can stand inside a page."""

import io
import re
import threading
import warnings
from typing import Any
from xml.etree import ElementTree

import matplotlib as mpl
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from voltway.reports.figures.panel import WIDTH, Panel
from voltway.reports.grades import INK

_ONE_AT_A_TIME = threading.Lock()  # matplotlib's settings are global.
_LINK = "{http://www.w3.org/1999/xlink}href"
_SPARE_DIGITS = re.compile(r"(?<=\.\d\d)\d+|\s+(?=[A-Za-z])|(?<=[A-Za-z])\s+")


def panel_svg(panel: Panel) -> str:
    """The same whatever the user's matplotlib settings, with its text as text."""
    settings: Any = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    settings |= {"svg.fonttype": "none", "svg.hashsalt": panel.title, "text.color": INK}
    drawing = io.StringIO()
    with _ONE_AT_A_TIME, mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # The browser has fonts.
        figure = Figure(figsize=(WIDTH, panel.height), dpi=72)
        FigureCanvasSVG(figure)
        panel.draw(figure.add_subplot())
        # Run by hand, it measures once. As the figure's own, it would draw everything twice.
        TightLayoutEngine(pad=0.5).execute(figure)
        figure.savefig(drawing, format="svg", transparent=True)
    return _inline(ElementTree.fromstring(drawing.getvalue()), panel.title)


def _inline(svg: ElementTree.Element, title: str) -> str:
    for element in list(svg.iter()):
        element.tag = element.tag.rpartition("}")[2]
        if element.tag == "g":
            element.attrib.pop("id", None)  # Every figure would have the same ones.
        elif element.tag == "path":
            element.set("d", _SPARE_DIGITS.sub("", element.get("d", "")))
        if _LINK in element.attrib:
            element.set("href", element.attrib.pop(_LINK))
        element.tail = None
    svg[:] = [child for child in svg if child.tag != "metadata"]
    svg.attrib = {"viewBox": svg.attrib["viewBox"], "role": "img", "aria-label": title}
    return ElementTree.tostring(svg, encoding="unicode")
