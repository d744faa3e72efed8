"""The geometry of pushbacks: their walls, their cuts and the order in which those are dug."""
