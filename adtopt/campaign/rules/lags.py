"""The lags by which an analyst's rows hold runs back.

A row is a *precedence* if it keeps one time after another, or after time 0, by a lag that only integers
change. If only precedences ask for later times, some best schedule has every run as early as its order
allows.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from adtopt.solvers.interface.program import Program


def precedence_lags(program: Program, times: Sequence[int]) -> list[float] | None:
    """The terms that make up the lags, or None if any other kind of row asks for later `times`."""
    is_time = np.isin(np.arange(len(program.cost)), times)
    if is_time[program.entangled].any():
        return None
    capped = sparse.csr_array(sparse.vstack([program.matrix, -program.matrix]))
    caps = np.concatenate([program.row_upper, -program.row_lower])
    asks_for_later = (capped[:, is_time] < 0).sum(axis=1) > 0
    lags = []
    for row in np.flatnonzero(asks_for_later & np.isfinite(caps)):
        entries = slice(*capped.indptr[row : row + 2])
        columns, weights = capped.indices[entries], capped.data[entries]
        later, *earlier = np.sort(weights[is_time[columns]]).tolist()
        is_other = ~is_time[columns]
        if earlier not in ([], [-later]) or not program.integer[columns[is_other]].all():
            return None
        lags += (np.append(weights[is_other], caps[row]) / later).tolist()
    return lags
