"""The envelope search, which takes one product and a few projections in a round.

`walk` takes the rounds. Each one minimises the envelope, a smooth `function` with the problem's
minimisers, over a `subspace`. `search` decides when a walk ends, and `pace` measures its progress.
"""

from .search import EnvelopeSearch

__all__ = ["EnvelopeSearch"]
