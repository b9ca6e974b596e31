"""What a study is, and the settings of the paper that several share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from scipy import stats

from mcsabc import Sampler, scores

from .fits import DataSet
from .measures import Claim, Results, Value

#: The paper's prior for stochastic volatility.
STATE_SPACE_PRIOR = {
    "tau2": stats.invgamma(1),
    "gamma": stats.uniform(-1, 2),
    "sigma2": stats.invgamma(1),
}
PAPER = Sampler.paper()
#: Thousands of fits of one or three parameters, whose errors average out, need few particles.
LIGHT = Sampler.paper(particles=400)


def pooled(label: str) -> str:
    """Of the same scores with the package's sampler. Other ABC fits use the paper's."""
    return f"{label}, pooled sampler"


def beside(label: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The fit of `pooled(label)`."""
    return {pooled(label): {**options, "sampler": Sampler()}}


def lags(order: int) -> scores.Scores:
    """The pairwise scores of lags 1 to `order`, which is the paper's d."""
    return scores.pairwise(lags=range(1, order + 1))


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Value]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        body = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
        return f"## {self.title}\n\n{body}\n"


def accuracy_table(results: Results, data_set: str, labels: Iterable[str]) -> Table:
    rows: list[list[str | Value]] = []
    for label in labels:
        found = results.compare(data_set, label)
        measures = (found.shift, found.efficiency, found.distance)
        rows.append([label, str(len(found.shift)), *map(Value.mean, measures)])
    header = ["fit", "data sets", "shift", "relative efficiency", "distance"]
    return Table("Accuracy against the full posterior", header, rows)


@dataclass(frozen=True, kw_only=True)
class Study(ABC):
    """The fields are the study's size, and their defaults are the full size."""

    name: ClassVar[str]
    replications: int = 1
    ess: int = 1000

    @classmethod
    @abstractmethod
    def quick(cls) -> Self:
        """The size for ``--quick``."""

    @abstractmethod
    def data_sets(self, replication: int) -> Iterable[DataSet]:
        """The work of one replication, which must not depend on how many there are."""

    @abstractmethod
    def claims(self, results: Results) -> list[Claim]: ...

    @abstractmethod
    def tables(self, results: Results) -> list[Table]: ...

    @abstractmethod
    def figures(self, results: Results) -> dict[str, Any]:
        """Matplotlib figures, by the stem of their files."""
