"""The mathematics: what is true of every plan. Nothing here searches. Start at `build.py`."""
