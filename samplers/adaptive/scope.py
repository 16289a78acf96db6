"""Which problems are posteriors, to be fitted and audited as such."""

from samplers.core.limits import MAX_SEARCH_DIM
from samplers.distributions.base import Density
from samplers.estimands.base import Estimand


def is_posterior(density: Density | None, estimand: Estimand) -> bool:
    """Whether the density's own mass has to be found, and is where the estimand lies."""
    if density is None or density.distribution() or density.is_flat or estimand.quantity.condition:
        return False
    if density.prior:
        return density.dim > 1 or density.kinds == ("continuous",)
    quantity = estimand.quantity
    # An event may lie far from the mass. The search for its design points serves where it can.
    is_local = not quantity.event or density.dim > MAX_SEARCH_DIM
    return density.dim > 1 and is_local and (quantity.is_constant or estimand.ratio)
