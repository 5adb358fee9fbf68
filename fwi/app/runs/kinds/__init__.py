"""The registry of the kinds of task. A run carries out those that it asks for, in this order."""

from fwi.app.runs.kinds import inversion, optical, photoacoustic, reflection, simulation, stack

KINDS = (
    simulation.SIMULATION,
    photoacoustic.SIMULATION,
    optical.SIMULATION,
    inversion.INVERSION,
    reflection.REFLECTION,
    stack.STACK,
    photoacoustic.RECONSTRUCTION,
    optical.RECONSTRUCTION,
)
