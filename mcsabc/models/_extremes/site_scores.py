"""The margins' scores at a point estimate, tabulated over the standardised value."""

import numpy as np

from ..._base import kernels
from ..._base.types import Floats, Ints, Singles, Theta, take
from ...scores._stencil import Stencil
from .margins import Margins, gumbel_of, standard

#: Gumbel values beyond these have a chance of 1 in 10,000. The scores stop growing there, so that a
#: value outside the frozen support still has one.
LOWEST, HIGHEST = -2.25, 9.0
_CELLS, _WIDEST, _STEP = 8192, 100.0, 1e-3


class SiteScores:
    def __init__(self, margins: Margins, stencil: Stencil, values: Floats) -> None:
        self._margins, self._years = margins, np.arange(float(values.shape[1]))
        theta, seen = stencil.narrow.theta, ~np.isnan(values)
        self._location, self._scale, shapes = margins.at(take(theta, slice(1)), self._years)
        shape = float(shapes.item())
        low, high = standard(np.array([LOWEST, HIGHEST]), shape)
        z, self._low = np.linspace(low, min(high, _WIDEST), _CELLS), low
        self._spacing = z[1] - z[0]
        self.gumbel = x = gumbel_of(z, shape)
        bend = (standard(x, shape + _STEP) - standard(x, shape - _STEP)) / (2 * _STEP)
        #: In the location, the scale and the shape: of the Gumbel value, and of the log Jacobian.
        moves = -np.column_stack([np.ones(_CELLS), z, bend]) * np.exp(-shape * x)[:, None]
        jacobians = -shape * moves - np.column_stack([0 * x, np.ones(_CELLS), x])
        self._moves, self._jacobians = kernels.singles(moves), kernels.singles(jacobians)
        self._single = kernels.singles((np.exp(-x) - 1)[:, None] * moves + jacobians)
        slopes = [
            np.tensordot(stencil.narrow.gradient, part - part[0], 1) / unit * seen
            for part, unit in zip(
                margins.at(theta, self._years), (self._scale, self._scale, np.ones(1)), strict=True
            )
        ]
        names = [*margins.names("location"), *margins.names("scale"), "shape"]
        #: Which of the free parameters are the margins'.
        self.own = np.isin(stencil.space.names, names)
        self._slopes = kernels.singles(np.stack(slopes, axis=-1).reshape(len(self.own), -1).T)

    def observed(self, values: Floats) -> Singles:
        """Standardised by the frozen margins, as one row."""
        return kernels.singles(((values - self._location) / self._scale).clip(-1e30, 1e30))

    def simulated(self, gumbel: Singles, theta: Theta) -> Singles:
        location, scale, shape = self._margins.at(theta, self._years)
        shift, gain = (location - self._location) / self._scale, scale / self._scale
        return kernels.singles(
            standard(gumbel, shape) * kernels.singles(gain) + kernels.singles(shift)
        )

    def cells(self, z: Singles) -> Ints:
        places = (z - np.float32(self._low - self._spacing / 2)) / np.float32(self._spacing)
        return np.asarray(np.fmax(np.fmin(places, _CELLS - 1), 0).astype(np.intp))

    def single(self, cells: Ints) -> Singles:
        """For each value, its scores in the location, the scale and the shape."""
        return np.asarray(self._single.take(cells, axis=0))

    def paired(self, cells: Ints, site_sums: Singles, counts: Singles) -> Singles:
        """The same for pairs, from each value's slopes of their log densities, and their number."""
        moves, jacobians = self._moves.take(cells, axis=0), self._jacobians.take(cells, axis=0)
        return np.asarray(moves * site_sums[..., None] + jacobians * counts[..., None])

    def gradient(self, scores: Singles) -> Floats:
        return np.asarray(scores.reshape(len(scores), -1) @ self._slopes, dtype=float)
