"""The latent terms that `mcsabc.models.Additive` adds up. Each names columns of its table."""

from .models._terms.ar1 import AR1
from .models._terms.areas import Areas
from .models._terms.field import Field
from .models._terms.groups import Groups
from .models._terms.random_walk import RandomWalk
from .models._terms.seasonal import Seasonal

__all__ = ["AR1", "Areas", "Field", "Groups", "RandomWalk", "Seasonal"]
