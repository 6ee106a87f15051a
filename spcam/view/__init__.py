"""Looking at a capture: in a notebook, in plots, as an animation and live."""
