"""Moved to `nbkin.methods.msm.sets`; kept until every import points there."""

from nbkin.methods.msm.sets._metastable import Lumping as Lumping
from nbkin.methods.msm.sets._metastable import MetastableSets as MetastableSets
from nbkin.methods.msm.sets._metastable import metastable_sets as metastable_sets
