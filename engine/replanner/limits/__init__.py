"""Routes under several limits, and routes that keep to main roads."""
