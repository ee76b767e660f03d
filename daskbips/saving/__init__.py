"""The model file: its format, writing and reading it, and what makes reading it safe."""
