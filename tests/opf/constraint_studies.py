"""Seeded constraints that cut into a study's own optimum, so that some of them bind."""

import numpy as np
import pandas as pd


def terms_of(result, rows):
    """The (hour,) weighted sum of a constraint's `rows`, from a result's own tables."""
    total = 0
    for row in rows.itertuples():
        if row.element == "dcline":
            mw = -result.dclines.query("end == 'from' and dcline == @row.id")["p_mw"]
        elif row.element == "gen":
            mw = result.generators.query("gen == @row.id")["p_mw"]
        else:
            mw = result.branches.query("branch == @row.id")["p_from_mw"]
        total = total + row.weight * mw.to_numpy()
    return total


def random_constraints(seed, free, count=3):
    """On outputs, on flows or on both; hourly or for the horizon; a min, a max or a target."""
    rng, tables = np.random.default_rng(seed), []
    sizes = {"gen": free.generators["gen"].max(), "branch": free.branches["branch"].max()}
    if "dclines" in free.tables:
        sizes["dcline"] = 1
    for k in range(count):
        kinds = rng.choice(list(sizes), 2)
        if kinds[0] == kinds[1] == "dcline":
            kinds[1] = "branch"
        first = rng.integers(sizes[kinds[0]])
        ids = [first + 1, (first + 1 + rng.integers(2)) % sizes[kinds[1]] + 1]
        scale = rng.choice([1, 1, 0.02, 900])
        weight = scale * rng.choice([-1, 1], 2) * rng.uniform(0.4, 1, 2)
        rows = pd.DataFrame({"name": f"c{k}", "element": kinds, "id": ids, "weight": weight})
        value, per = terms_of(free, rows), rng.choice(["hour", "horizon"])
        if per == "horizon":
            value = free.summary["step_hours"] * value.sum(keepdims=True)
        cut, side = (
            scale * rng.uniform(0.5, 3),
            rng.choice(["min", "max", "target"], p=[0.4, 0.4, 0.2]),
        )
        limits = {"min": value.min() + cut} if side == "min" else {"max": value.max() - cut}
        if side == "target":
            limits = dict.fromkeys(("min", "max"), value.mean() + cut)
        tables.append(rows.assign(per=per, **limits))
    return pd.concat(tables, ignore_index=True)


def shifted(constraints, name, by):
    """With both limits of one constraint raised."""
    moved = constraints.copy()
    for side in {"min", "max"} & set(moved):
        moved.loc[moved["name"] == name, side] += by
    return moved
