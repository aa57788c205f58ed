"""A table with rare values, and a slow and plain way to say what some of its rows cover."""

import numpy as np
import pyarrow as pa

COVER, FEATURES = "depot,mode,delay", "a,b"


def orders(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    rarity = 1 / np.arange(1, 16) ** 2
    return pa.table(
        {
            "id": np.arange(rows),
            "a": rng.normal(size=rows),
            "b": rng.normal(size=rows),
            "depot": [f"d{i}" for i in rng.choice(15, rows, p=rarity / rarity.sum())],
            "mode": rng.choice(["road", "rail", "barge"], rows, p=[0.7, 0.25, 0.05]),
            "delay": pa.array(rng.normal(size=rows), mask=np.arange(rows) % 97 == 5),
            "late": rng.choice(["yes", "no"], rows),
            "score": rng.random(rows),
            "cost": rng.integers(1, 10, rows),
        }
    )


def shown(table):
    """Return the depots, the modes, and the extreme and missing delays in a table."""
    delays = table["delay"].to_pylist()
    known = [delay for delay in delays if delay is not None]
    values = [set(table[name].to_pylist()) for name in ("depot", "mode")]
    return *values, min(known), max(known), None in delays


def warning_codes(picked):
    return [warning["code"] for warning in picked.report["warnings"]]
