"""Following a collapse: `levels.py` opens, moves and closes levels, and `pace.py` steps them."""
