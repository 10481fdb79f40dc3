"""From whatever a user passes as data to frames, and from results to saved files. Internal."""
