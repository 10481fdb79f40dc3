"""Moved to `nbkin.methods.msm.sets`; kept until every import points there."""

from nbkin.methods.msm.sets._pathways import Pathways as Pathways
