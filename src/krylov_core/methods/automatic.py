"""The default method, and the two full-space split Bregman methods that it builds on."""

from ..auto import rule, solver
from ..auto.options import AutoOptions
from .method import Method

ROWS = (
    Method(
        name="auto",
        family="Automatic",
        description="Measures the noise, drops impulses, chooses mu by cross validation and solves. Start here.",
        source="This project, on split Bregman",
        options=AutoOptions,
        solver=solver.solve,
        rule=rule.choose,
        boundary="unknown",
        origin="lowest",
        local=True,
    ),
)
