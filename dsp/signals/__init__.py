"""What every kind of signal needs: a grid, checks of quality, and bridges across holes."""
