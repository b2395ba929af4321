"""What transients, stability and the search for every steady state share."""
