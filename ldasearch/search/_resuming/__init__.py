"""Go on from an earlier fit or a checkpoint, and survive Ctrl-C."""
