"""What the market's kernels stand on: their decorators, small algebra and spare arrays."""
