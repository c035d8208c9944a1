"""A customizable contraction hierarchy, used as a floor under the live costs."""
