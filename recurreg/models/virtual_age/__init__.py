"""The virtual-age model, in which each repair removes a share of a unit's age."""
