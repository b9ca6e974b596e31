"""The command line's one picture. It avoids pyplot, and so needs no display."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ..._base import archive
from ..._base.tables import cell
from ..bands import Bands
from ..display import Result
from ..fitted import Fitted
from . import parameters, predictions
from .style import LITERAL

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_format(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"--plot {path} must end in one of {', '.join(_FORMATS)}")


def save_overview(posterior: Fitted, parts: Sequence[Bands], path: Path) -> None:
    """The latent path or field, if `parts` has one, above the marginals."""
    rows = parameters.grid_of(len(posterior.names))[0]
    heights = [3.6] * bool(parts) + [2.0 * rows + 0.3]
    figure = Figure(figsize=(9, sum(heights) + 0.3), layout="constrained")
    sections = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if parts:
        axes = sections[0].subplots(1, predictions.panels_for(parts[0]), squeeze=False)[0]
        predictions.draw(list(axes), parts)
    parameters.draw_marginals(sections[-1], posterior)
    figure.suptitle(cell(posterior.record.settings["model"]), fontsize="medium", **LITERAL)
    _save(figure, path)


def save_result(result: Result, path: Path) -> None:
    _save(result.plot(Figure(figsize=(6.4, 4), layout="constrained").subplots()), path)


def _save(figure: Figure, path: Path) -> None:
    with archive.replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
