"""One job at every point of a grid of study keys."""
