"""Light in tissue: from optical coefficients to the energy that each cell absorbs."""
