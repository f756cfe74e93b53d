"""The solvers that the tests run over. CBC and GLPK are programs of their own, and may be absent."""

import pytest

from adtopt.solvers import registry


def where_installed(*names):
    def mark(name):
        return pytest.mark.skipif(
            not registry.version(registry.by_name(name)), reason=f"{name} is not installed"
        )

    return [pytest.param(name, marks=mark(name)) for name in names]


MILP = ["highs", "scip", *where_installed("cbc", "glpk")]
LOCAL = ["ipopt", "scipy"]
ALL = MILP + LOCAL
