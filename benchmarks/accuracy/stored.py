"""A stored model against a fit to everything, on the last tenth of a long table."""

import time
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import tensorfill
from benchmarks.accuracy.simple import column_errors
from benchmarks.accuracy.table_cases import measured_tables
from benchmarks.report import table


def applied(folder: Path) -> str:
    rows = []
    for case in measured_tables(folder):
        if case.name != "beijing_dongsi" or case.gaps == "blackouts":
            continue
        cut = len(case.table) * 9 // 10
        started = time.process_time()
        whole = tensorfill.complete(case.table).filled.iloc[cut:]
        fitting = time.process_time() - started
        model = tensorfill.complete(case.table.iloc[:cut]).model
        assert model is not None
        seconds = []
        for stop in (cut + 24, None):
            started = time.process_time()
            later = model.complete(case.table.iloc[cut:stop]).filled
            seconds.append(time.process_time() - started)
        truth, hidden = case.truth.to_numpy()[cut:], case.hidden[cut:]
        ours, theirs = (column_errors(own.to_numpy(), truth, hidden) for own in (later, whole))
        ratio = geometric_mean((ours / theirs)[np.isfinite(ours / theirs)])
        rows.append(
            [case.gaps, f"{ratio:.3f}", f"{seconds[1] / fitting:.3f}", f"{seconds[0]:.2f} s"]
        )
    return table(["Gaps", "Error", "CPU time", "One new day"], rows)
