"""From frames of an analysis back to molecules: choosing, reading and writing them."""
