"""Where the roots are: the characteristic function, and the sweeps that follow it."""
