"""`--bound`: convex relaxations of the AC market, and the lower bounds that they prove."""
