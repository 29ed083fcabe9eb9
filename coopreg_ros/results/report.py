"""The report: one self-contained HTML page, and its figures as files."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from itertools import chain, repeat
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from coopreg_ros.parallel import on_all_cores
from coopreg_ros.results import motion_gif, motion_player
from coopreg_ros.results.figures import figures
from coopreg_ros.results.metrics_table import HEADINGS, table_rows, verdict
from coopreg_ros.results.top_view import scene_of
from coopreg_ros.results.trace import BAND, TAIL, Trace

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif;
  max-width: 52rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
img { width: 100% } figure { margin: 2rem 0 } figcaption { font-weight: 600 }
.table { max-height: 26rem; overflow: auto } table { border-collapse: collapse; width: 100% }
th, td { text-align: right; padding: .2rem .6rem; border-bottom: 1px solid #ddd;
  font-variant-numeric: tabular-nums }
th { position: sticky; top: 0; background: white }
tr > :first-child { text-align: left } small { color: #555 }
"""


def write_report(trace: Trace, folder: Path) -> Path:
    """Write ``report.html`` and each figure as PNG and PDF, and return the page's path.

    Robots with a radius or on a path also get ``motion.gif``.
    """
    folder.mkdir(parents=True, exist_ok=True)
    scene = scene_of(trace, motion_player.FRAMES)
    parts = [motion_player.player(scene)] if scene else []
    if (trace.body or trace.layout.steered) and (short := scene_of(trace, motion_gif.FRAMES)):
        motion_gif.write_movie(short, folder / "motion.gif")
    parts += saved_figures(figures(trace), folder)
    note = (
        f"An error has settled once it stays within {BAND:.0%} of its own peak or of the "
        "reference's, whichever is smaller. The steady error is the largest in the last "
        f"{TAIL:.0%} of the run."
    )
    table = [HEADINGS, *table_rows(trace).values()]
    return write_page(folder, trace.title, escape(verdict(trace)), table, note, parts)


def saved_figures(drawn: Iterable[tuple[str, str, Figure]], folder: Path) -> list[str]:
    """Write each figure as PNG and PDF, and return it as HTML."""
    every = list(drawn)

    def save(number: int) -> str:
        name, caption, figure = every[number]
        figure.savefig(folder / f"{name}.png")
        if hasattr(figure, "set_layout_engine"):  # It is laid out now.
            with mpl.rc_context(
                {"figure.constrained_layout.use": False, "figure.autolayout": False}
            ):
                figure.set_layout_engine(None)
        figure.savefig(folder / f"{name}.pdf")
        data = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
        return (
            f"<figure><figcaption>{escape(caption)}</figcaption>"
            f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}"></figure>'
        )

    # Journals reject the Type 3 fonts that are the default.
    with mpl.rc_context({"pdf.fonttype": 42, "agg.path.chunksize": 10_000}):
        return on_all_cores(save, len(every), len(every) > 2)


def write_page(
    folder: Path, title: str, lead: str, table: Sequence[Sequence[str]], note: str, parts: list[str]
) -> Path:
    """Write ``report.html``. ``lead``, ``note`` and ``parts`` are HTML already."""
    rows = [
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(chain(["th"], repeat("td")), table, strict=False)
    ]
    page = folder / "report.html"
    page.write_text(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>\n"
        f"<h1>{escape(title)}</h1>\n<p>{lead}</p>\n"
        f'<div class="table"><table>{"".join(rows)}</table></div>\n'
        f"<p><small>{note}</small></p>\n" + "\n".join(parts) + "\n</body></html>\n",
        encoding="utf-8",
        errors="replace",
    )
    return page
