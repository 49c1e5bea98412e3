"""The market: minimise cost less the bids' benefit, over the horizon.

Every network and every command builds these elements, around its own network and dispatch:

    opf/ac/model.py            the AC network, with reactive power
    dcuc/market/model.py       the DC network
    dcuc/commitment/model.py   the DC network, with units that switch on and off
"""

from collections.abc import Callable

from opf.elements.bids import DemandBids
from opf.elements.constraints import UserConstraints
from opf.elements.hvdc import DcLineLosses
from opf.elements.ramps import Ramps
from opf.elements.schedule import GivenSchedule
from opf.elements.security import SecurityLimits
from opf.elements.shedding import Shedding
from opf.elements.spinning_reserve import SpinningReserve
from opf.elements.storage import Stores
from opf.model import Market
from opf.model.market import Element

ELEMENTS: list[Callable[[Market], Element]] = [
    DcLineLosses,
    Ramps,
    GivenSchedule,
    DemandBids,
    Shedding,
    Stores,
    SpinningReserve,
    UserConstraints,
    SecurityLimits,
]


def add_elements(market: Market) -> None:
    for element in ELEMENTS:
        market.add(element(market))
