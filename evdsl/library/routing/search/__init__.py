"""The heuristic search for tours, which sees a case and its costs, and no model."""

from evdsl.library.routing.search.best import Found, best_tours
from evdsl.library.routing.search.engine import Tour

__all__ = ["Found", "Tour", "best_tours"]
