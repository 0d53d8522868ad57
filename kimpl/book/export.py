"""Figures and tables as files. The same content always gives the same bytes."""

import io
from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from kimpl.book.latex import latex_table
from kimpl.runtime.files import PathLike, publish
from kimpl.tables import csv_bytes

DPI = 200


def png_bytes(figure: Figure) -> bytes:
    """The figure as a PNG. Its layout is then fixed, so that the PDF is the same picture."""
    figure.set_dpi(DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)  # with any engine, even "none", each file would be drawn twice
    figure.savefig(stream := io.BytesIO(), format="png", dpi=DPI, metadata={"Software": None})
    return stream.getvalue()


def save_figure(figure: Figure, data: pd.DataFrame, folder: PathLike, name: str) -> bytes:
    """Write `name`.png and .pdf, and the numbers that they show as .csv. Returns the PNG."""
    png, pdf = png_bytes(figure), io.BytesIO()
    figure.savefig(
        pdf, format="pdf", dpi=300, metadata=dict.fromkeys(("Creator", "Producer", "CreationDate"))
    )
    _write(folder, name, {"png": png, "pdf": pdf.getvalue(), "csv": _steady_csv(data)})
    return png


def save_table(shown: pd.DataFrame, data: pd.DataFrame, folder: PathLike, name: str) -> None:
    """Write the table as the reader sees it to `name`.tex, and its numbers to .csv."""
    _write(folder, name, {"tex": latex_table(shown).encode(), "csv": _steady_csv(data)})


def _steady_csv(data: pd.DataFrame) -> bytes:
    """To 7 significant digits and 6 decimals, since a solve's last digits differ from one run to the next."""
    floats = data.select_dtypes("float")
    return csv_bytes(data.assign(**floats.map(lambda value: float(f"{round(value, 6):z.7g}"))))


def _write(folder: PathLike, name: str, contents: Mapping[str, bytes]) -> None:
    with publish(folder, name) as staging:
        for suffix, content in contents.items():
            (staging / f"{name}.{suffix}").write_bytes(content)
