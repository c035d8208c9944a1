"""Car parks, how full they are, and the walks from them."""
