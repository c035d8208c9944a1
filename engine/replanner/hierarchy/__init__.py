"""A customizable contraction hierarchy on plain arrays. It gives lower bounds on live costs."""
