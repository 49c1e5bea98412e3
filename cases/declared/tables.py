"""The tables that a study may hold. Each has its reader in `cases/study/`."""

from cases.declared.declaration import CLEARINGS, MARKETS, ON_A_CASE, Declaration

TABLES = {
    table.name: table
    for table in (
        Declaration("discos", "Table: whose load each bus is.", ("equilibrium",)),
        Declaration("dg", "Table: the Discos' distributed generation.", ("equilibrium",)),
        Declaration("interruptible", "Table: interruptible load.", ("equilibrium",)),
        Declaration(
            "profile",
            "Table: load by hour; an operator's download; or a MATPOWER change table.",
            ON_A_CASE,
        ),
        Declaration("availability", "Table: wind and sun by hour.", ON_A_CASE),
        Declaration("offers", "Table: offers in place of gencost.", ON_A_CASE),
        Declaration("shifting_bids", "Table: demand-shifting bids.", MARKETS),
        Declaration("demand_bids", "Table: price-sensitive demand.", MARKETS),
        Declaration("units", "Table: ramps, ratings and commitment data.", ON_A_CASE),
        Declaration(
            "schedule", "Table: which units are on, by hour; or a result folder.", CLEARINGS
        ),
        Declaration("constraints", "Table: limits on sums of outputs and flows.", ON_A_CASE),
        Declaration("storage", "Table: batteries and other stores.", (*CLEARINGS, "commit")),
        Declaration(
            "reserves",
            "Table: reserve requirements.",
            (*CLEARINGS, "commit"),
            needs="reserve_market",
        ),
        Declaration("locations", "Table: each bus's x and y, for the report's map.", ON_A_CASE),
        Declaration(
            "contingencies",
            "Table: outages to withstand; a MATPOWER change table; or all, for every branch.",
            (*CLEARINGS, "commit"),
            metavar="FILE|all",
        ),
        Declaration("shiftable_loads", "Table: loads that may be moved.", ("commit",)),
        Declaration("lines", "Table: lines and their limits.", ("feeder",)),
        Declaration("devices", "Table: loads and renewables.", ("feeder",)),
        Declaration("profiles", "Table: their factors by interval.", ("feeder",)),
        Declaration("tariff", "Table: the substation's price schemes.", ("feeder",)),
    )
}
