"""`feeder`: flexible devices under a substation tariff."""
