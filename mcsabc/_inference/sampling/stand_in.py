"""A posterior split into coefficients, under a normal prior, and the other parameters.

Where the user's priors are not of that form, normal and independent ones stand in for them, and
the draws are reweighted.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.distributions import Normal
from ..._base.joint import Elliptical
from ..._base.priors import Parameter
from ..._base.space import Space
from ..._base.types import Floats
from ..._contract.hierarchy import NormalPrior

#: A stand-in is this much wider than the prior, so that it covers the prior's tails.
_WIDER = 1.5
#: Where nothing else is free, a sampler is given this, which changes nothing.
_SPARE = Parameter("", -math.inf, math.inf, 0.0, lambda: Normal(loc=0, scale=1))


class Split:
    def __init__(self, whole: Space, parameters: Sequence[Parameter], names: Sequence[str]) -> None:
        if any(not isinstance(joint, Elliptical) for joint in whole.joints):
            raise ValueError(
                "a dirichlet prior does not suit this model, whose shares need not sum to 1"
            )
        self.whole, self.names = whole, list(names)
        self._guess = {name: own.item() for name, own in whole.theta(whole.guess[None]).items()}
        self._free = [name for name in names if name in whole.names]
        others = {
            name: whole.priors[name].distribution for name in whole.names if name not in names
        }
        #: The coefficients are fixed in it, at their guess.
        self.space = Space([*parameters, *[_SPARE] * (not others)], self._guess | others)
        self._normal_joints = [
            joint
            for joint in whole.joints
            if isinstance(joint, Elliptical)
            and joint.is_normal
            and {*joint.names} <= {*self._free}
            and all(whole.priors[name].is_normal for name in joint.names)
        ]
        self._joints = [
            joint
            for joint in whole.joints
            if isinstance(joint, Elliptical) and joint not in self._normal_joints
        ]
        self._replaced = [name for name in self._free if not whole.priors[name].is_normal]
        self.prior = self._normal_prior()

    def _normal_prior(self) -> NormalPrior:
        whole, free = self.whole, self._free
        theta = {name: np.full(len(free) + 1, value) for name, value in self._guess.items()}
        units = np.array([whole.priors[name].unit for name in free])
        for k, name in enumerate(free):
            theta[name][k + 1] += units[k]
        normals = whole.standardised(theta, free) / np.where(
            np.isin(free, self._replaced), _WIDER, 1
        )
        for joint in self._normal_joints:
            values = np.column_stack([theta[name] for name in joint.names])
            normals[:, [free.index(name) for name in joint.names]] = joint.standardised(values)
        own = (normals[1:] - normals[0]).T / units
        mean, places = (
            np.array([self._guess[name] for name in self.names]),
            np.isin(self.names, free),
        )
        root = np.zeros((len(mean), len(mean)))
        root[np.ix_(places, places)] = own
        mean[places] -= units * np.linalg.solve(own * units, normals[0])
        return NormalPrior(mean, root)

    def joined(self, u: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """Points of the whole space, and the logs of the prior over its stand-in."""
        whole = self.whole
        theta = self.space.theta(u) | dict(zip(self.names, coefficients.T, strict=True))
        logs = np.zeros(len(u))
        for name in self._replaced:
            centre, spread = whole.priors[name].moments
            stand_in = Normal(loc=centre, scale=_WIDER * spread).logpdf(theta[name])
            logs += whole.priors[name].log_density(theta[name]) - stand_in
        for joint in self._joints:
            logs += joint.log_density(np.column_stack([theta[name] for name in joint.names]))
            logs -= sum(whole.priors[name].log_density(theta[name]) for name in joint.names)
        points = whole.from_theta(theta)
        inside = np.isfinite(points).all(axis=1) & np.isfinite(logs)
        return np.where(inside[:, None], points, whole.guess), np.where(inside, logs, -np.inf)
