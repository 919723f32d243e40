"""What `blowup` and `threshold` share: zoomed runs at two resolutions, and an interval from them."""
