"""The variables that a result offers for the axes of its maps."""

from __future__ import annotations

from nbkin.core._records import internals
from nbkin.core._result import Result
from nbkin.data._columns import default_names
from nbkin.dynamics.integrator._simulate import Simulation
from nbkin.dynamics.potentials._landscape import Potential
from nbkin.dynamics.reference._exact import Reference
from nbkin.methods.compare._result import Comparison
from nbkin.methods.dga._feynman_kac import FeynmanKac
from nbkin.methods.dga._result import DGA
from nbkin.methods.msm._result import MarkovModel
from nbkin.methods.msm.sets._metastable import MetastableSets
from nbkin.methods.reweight._result import Reweighting
from nbkin.methods.vac._result import Vac
from nbkin.plots._variables import state_variables, vac_variables


def map_variables(result: Result) -> tuple[str, ...]:
    """Return the names that the maps of `result` take as `variables`, with the default two first.

    A single name means that the plots are curves. There is none where the result has no map, or
    where its bins are fixed.
    """
    return tuple(dict.fromkeys(_offered(result)))


def _offered(result: Result) -> tuple[str, ...]:
    match result:
        case MarkovModel():
            return state_variables(internals(result).series)
        case MetastableSets():
            return state_variables(internals(result).model.series)
        case Comparison():
            return state_variables(internals(result).systems[0].fitted.series)
        case Vac():
            return vac_variables(result)
        case DGA() | FeynmanKac():
            solved = internals(result)
            space = solved.space if isinstance(result, DGA) else solved.problem.space
            return () if space.holds_labels else space.names
        case Reweighting():
            return (*internals(result).main_features, *internals(result).runs.data.names)
        case Simulation():
            return result.names
        case Potential():
            return default_names(result.dimensions or 1)
        case Reference():
            return _offered(result.potential)
    return ()
