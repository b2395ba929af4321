"""Studies of a flowsheet. Each leaves its specifications as it found them."""
