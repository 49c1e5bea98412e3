"""Which limits bind in a cleared market, and what each costs."""

import pandas as pd

from cases.results.result import Result

# table: (the column that numbers its rows, {multiplier: (limit, per what)})
_LIMITS = {
    "branches": (
        "branch",
        {
            "shadow_price": ("flow limit", "MVA"),
            "mu_angle_min": ("lowest angle", "degree"),
            "mu_angle_max": ("highest angle", "degree"),
        },
    ),
    "buses": (
        "bus",
        {"mu_vmin": ("lowest voltage", "0.01 p.u."), "mu_vmax": ("highest voltage", "0.01 p.u.")},
    ),
    "generators": (
        "gen",
        {
            "mu_ramp_up": ("ramp up", "MW"),
            "mu_ramp_down": ("ramp down", "MW"),
            "mu_pmax": ("PMAX", "MW"),
            "mu_headroom": ("PMAX with reserve", "MW"),
            "mu_pmin": ("PMIN", "MW"),
            "mu_qmax": ("QMAX", "MVAr"),
            "mu_qmin": ("QMIN", "MVAr"),
            "mu_circle": ("capability circle", "MVA"),
            "mu_curve_upper": ("upper capability curve", "MVA"),
            "mu_curve_lower": ("lower capability curve", "MVA"),
        },
    ),
    "dclines": ("dcline", {"mu_pmax": ("flow limit", "MW"), "mu_pmin": ("flow limit", "MW")}),
}
_BINDS = 1e-4  # of the mean price: an interior-point solver leaves less than this on any limit


def binding_limits(result: Result) -> pd.DataFrame:
    """`limit, where, hours, highest price, per, worth`, the greatest worth first.

    `worth` is what the objective would fall by, at the margin, if the limit were eased by one
    `per` in every hour. `hours` is a list.
    """
    least = _BINDS * max(result.buses["lmp_p"].abs().mean(), 1e-2)
    step, found = result.summary["step_hours"], []
    for name, (item, limits) in _LIMITS.items():
        table = result.tables.get(name, pd.DataFrame())
        for column in set(limits) & set(table):
            limit, per = limits[column]
            price = table[column] * (0.01 if name == "buses" else 1)
            rows = table.assign(price=price)[price > least]
            first = rows.drop_duplicates(item).set_index(item, drop=False).sort_index()
            groups = rows.groupby(item)
            frame = {
                "limit": limit,
                "where": [_place(item, row) for row in first.to_dict("records")],
                "hours": groups["hour"].agg(list),
                "highest price": groups["price"].max(),
                "per": "MW" if per == "MVA" and result.summary["model"] == "dc" else per,
                "worth": step * groups["price"].sum(),
            }
            found.append(pd.DataFrame(frame))
    table = pd.concat([frame for frame in found if len(frame)] or found)
    return table.sort_values(["worth", "where"], ascending=[False, True], ignore_index=True)


def hour_ranges(hours: list[int]) -> str:
    """`1–2, 5, 23–24`"""
    known = set(hours)
    firsts, lasts = (sorted(h for h in known if h + side not in known) for side in (-1, 1))
    spans = [str(a) if a == b else f"{a}–{b}" for a, b in zip(firsts, lasts)]
    return ", ".join(spans[:6]) + (", …" if len(spans) > 6 else "")


def _place(item: str, row: dict) -> str:
    if item == "branch":
        return f"branch {row['branch']} (bus {row['from_bus']} to {row['to_bus']})"
    return bus_label(row) if item == "bus" else f"{item} {row[item]} at bus {row['bus']}"


def bus_label(row: "dict | pd.Series") -> str:
    name = row.get("name")
    named = name is not None and not pd.isna(name) and str(name).strip()
    return f"bus {row['bus']}" + (f" ({' '.join(str(name).split())})" if named else "")
