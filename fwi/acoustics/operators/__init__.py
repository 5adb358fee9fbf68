"""The traces as a differentiable function of the medium and the pulse, for your own methods."""
