"""Plans a chain of relays along a real route, from a GPS track and elevation files."""

from asyougo_experiments.field.plan.figure import draw_plan
from asyougo_experiments.field.plan.planning import plan_route
from asyougo_experiments.field.plan.result import Gap, Hop, Node, Plan

__all__ = ["Gap", "Hop", "Node", "Plan", "draw_plan", "plan_route"]
