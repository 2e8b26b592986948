"""A lower bound on the cost of every dispatch that survives some outages."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import identify_variables

from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.models.components.per_unit import per_unit
from gridfall.models.relaxation.costs import with_convex_costs
from gridfall.models.relaxation.neighbourhood import neighbourhood
from gridfall.models.relaxation.outage import with_file_controls
from gridfall.models.relaxation.survival import convex_dc_opf, least_secure_cost
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.limits import Limit
from gridfall.solvers.relaxation.conic import conic_bound

Binding = Mapping[Contingency, Sequence[Limit]]  # the dearest first, and within each outage too

_AC_BUSES = 2400  # over all outages: they add about five seconds
_DC_BUSES = 12_000  # likewise
_LEAST_BUSES = 60  # around one outage
# A dispatch meets its limits only to 1e-7 pu, which may save it up to this share of its cost.
_ALLOWANCE = 1e-6


class CostBound(NamedTuple):
    """A bound in $/h, and what the relaxation held."""

    value: float  # -inf if the solver failed
    outages: int
    buses: int  # of each outage's grid, at most


def cost_bound(point: Grid, binding: Binding, options: DispatchOptions) -> CostBound:
    """Bound the cost of the point's running units, with as many outages as the size limit allows.

    The point must survive these outages, so that the relaxation is feasible.
    """
    with PauseGC():
        if options.formulation.has_voltage_controls:
            outages = list(binding)[: _AC_BUSES // min(_LEAST_BUSES, len(point.buses))]
            buses = min(len(point.buses), _AC_BUSES // max(1, len(outages)))
            parts = {c: neighbourhood(point, c, binding[c], buses) for c in outages}
            model = least_secure_cost(with_file_controls(point), parts, options)
        else:
            outages, buses = list(binding)[: _DC_BUSES // len(point.buses)], len(point.buses)
            costs = with_convex_costs(per_unit(point)).costs
            model = convex_dc_opf(point.with_generators(cost=costs), outages, options)
            for slack in identify_variables(model.excess.expr):
                slack.fix(0)
    found = conic_bound(model)
    bound = CostBound(found.value - _ALLOWANCE * abs(found.value), len(outages), buses)
    if outages and not found.is_tight:  # The intact grid alone may then do better.
        return max(bound, cost_bound(point, {}, options))
    return bound
