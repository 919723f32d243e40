"""What `blowup` and `threshold` share: zoomed runs at two resolutions, and their interval."""
