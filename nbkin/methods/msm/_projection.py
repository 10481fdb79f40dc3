"""Moved to `nbkin.methods.msm.sets`; kept until every import points there."""

from nbkin.methods.msm.sets._projection import ProjectedModel as ProjectedModel
from nbkin.methods.msm.sets._projection import project as project
