"""Whether the stacked scores tell one story about the data.

Each component points to its own value of the parameters. If the model is right they differ only as
they do on simulations. This is the test of overidentifying restrictions (Hansen, 1982), by ranks.
"""

import numpy as np

from .._base import weighted
from .abc.adjustment import saturated
from .abc.population import Result
from .abc.regression import Regression
from .misfit import Finding, finding


def contradiction(last: Result) -> dict[str, Finding]:
    """Nothing if the stack has no more columns than it takes to place the parameters."""
    kept, experiment = last.kept[np.arange(len(last.kept))[-4000:]], last.experiment
    primary = experiment.primary(kept.u.shape[1])
    scores, weights, width = kept.gaps[:, primary], weighted.even(len(kept)), int(primary.sum())
    if len(experiment.stack) < 2 or len(kept) < 10 * width:
        return {}
    rank = weighted.whitener(scores, weights).shape[1]
    if rank <= kept.u.shape[1]:
        return {}
    fit = Regression(scores, np.zeros(width), weights)(kept.u, plain=True)
    places = np.vstack([fit.fitted, fit.prediction]) - weights @ fit.fitted
    places = places @ weighted.orthonormaliser(fit.fitted, weights)
    a, b = np.tril_indices(places.shape[1])
    terms = np.hstack([places, saturated(places)[:, a] * saturated(places)[:, b]])
    rest = Regression(terms[:-1], terms[-1], weights)(kept.gaps, plain=True)
    # Simulated less observed scores, with the effect of the parameters regressed out.
    gaps = (rest.errors + rest.prediction) * primary
    blocks = {part.name: finding(gaps[:, experiment.columns([part])]) for part in experiment.stack}
    order = sorted(blocks, key=lambda name: blocks[name].p_value)
    named = [name for name in order if blocks[name].p_value < 0.01][:4]
    return {
        "agreement": Finding(
            finding(gaps).p_value, True, tuple(named if len(named) > 1 else order[:2])
        )
    }
