"""Cotton's repeat-contact model: SIR in which transmission fades as people keep meeting the same people."""
