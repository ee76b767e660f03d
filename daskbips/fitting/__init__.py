"""The engine: the coordinator's steps, none of which knows the loss."""
