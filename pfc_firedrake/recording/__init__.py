"""A simulation turned into rows, frames and checkpoints, in the formats of `storage`."""
