"""The names by which run files and the command know the models."""

from yourcast.models.base import Model
from yourcast.models.girosi_king.gibbs import Gibbs
from yourcast.models.girosi_king.model import GirosiKing

MODELS: dict[str, type[Model]] = {"map": GirosiKing, "gibbs": Gibbs}
DEFAULT_MODEL = "map"
