"""The paper's studies. ``python -m examples.paper --help`` says how to run them."""
