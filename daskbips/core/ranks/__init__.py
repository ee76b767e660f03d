"""The rank loss: its bandwidth, its minimum, and the noise of its gradient."""
