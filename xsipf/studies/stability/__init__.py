"""`stability`: how small ripples on a uniform state grow."""
