"""A rough posterior from summaries that are taken as normal, and linear in the parameters.

A composite likelihood's curvature can be wrong by a factor of ten, either way. This regresses the
summaries on the parameters, which works from a start that is too narrow as well as too wide.
"""

import numpy as np

from ..._base import weighted
from ..sampling.proposals import Normal
from ..sampling.sample import Sample
from .distance import smallest
from .population import Experiment, Simulations

_ROUNDS, _DRAWS = 6, 4000
#: Of the simulations' variance over the pilot's; and the most by which that may grow in a round.
_WIDENING, _MOST_GROWTH = 2.0, 12.0


def _step(simulations: Simulations, experiment: Experiment, pilot: Sample) -> Sample:
    space, size = simulations.space, 250 + 25 * len(experiment.columns)
    simulations.runner.progress.stage("pilot", size)
    proposal = Normal(pilot.mean, _WIDENING * pilot.covariance)
    found, _ = simulations.draw_and_keep(experiment, proposal, size)
    if len(found) < size / 3:
        return pilot
    root, gaps = weighted.square_root(pilot.covariance), found.gaps[:, experiment.columns]
    terms = np.column_stack(
        [np.ones(len(found)), np.linalg.solve(root, (found.u - pilot.mean).T).T]
    )
    rows = np.arange(len(found))
    for _ in range(2):
        slopes = np.linalg.lstsq(terms[rows], gaps[rows])[0]
        errors = gaps - terms @ slopes
        white = weighted.whitener(errors[rows], np.full(len(rows), 1 / len(rows)))
        rows = smallest(np.square(errors @ white).sum(axis=1), int(0.97 * len(found)))
    offset, slopes = slopes[0] @ white, slopes[1:] @ white
    covariance = np.linalg.inv(slopes @ slopes.T + np.eye(space.size) / _MOST_GROWTH)
    near = Normal(-covariance @ slopes @ offset, 1.3 * covariance)
    z = near.sample(_DRAWS, simulations.random)
    u = pilot.mean + z @ root.T
    logs = (
        space.log_prior(u) - 0.5 * np.square(offset + z @ slopes).sum(axis=1) - near.log_density(z)
    )
    if np.isfinite(logs).sum() < _DRAWS / 10:
        return pilot
    return Sample(u, weighted.tempered(logs, _DRAWS / 20))


def refined(simulations: Simulations, experiment: Experiment, pilot: Sample) -> Sample:
    """Repeats until the pilot has about the place and the size of the region that it came from."""
    for number in range(_ROUNDS):
        before, pilot = pilot, _step(simulations, experiment, pilot)
        inverse = np.linalg.inv(weighted.square_root(before.covariance))
        ratios = np.linalg.eigvalsh(inverse @ pilot.covariance @ inverse.T)
        moved = np.abs(inverse @ (pilot.mean - before.mean)).max()
        if simulations.runner.spent or (
            number and moved < 1 and 0.4 < ratios[0] < 2.5 > ratios[-1]
        ):
            break
    return pilot
