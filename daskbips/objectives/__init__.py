"""The losses, each as the engine's `Objective`."""
